// Real rectangular matrices, whose rows lie in vector registers.
//
// Their `Number` is a `Pack`, for one matrix in each lane. Or it is a double, for a loop that must
// take one matrix after the other, and the lanes then run along the rows.

#pragma once

#include <array>
#include <type_traits>

#include "lanes/matrix.hpp"

namespace lieopt {

/// The length of a row that holds `count` numbers in whole packs.
template <class Number>
constexpr Index row_length(Index count) {
    return std::is_same_v<Number, Pack> ? count : padded(count);
}

/// A view of a matrix with any strides.
template <class Number = double>
struct Table {
    const Number* data;
    Index row_stride, column_stride = 1;

    const Number& operator()(Index row, Index column) const {
        return data[row * row_stride + column * column_stride];
    }
    Table from(Index row) const { return {data + row * row_stride, row_stride, column_stride}; }
    Table transposed() const { return {data, column_stride, row_stride}; }
};

/// A view of rows of whole packs.
template <class Number = double>
struct Rows {
    Number* data;
    Index stride;

    Number* operator[](Index row) const { return data + row * stride; }
    Rows from(Index row, Index column = 0) const { return {(*this)[row] + column, stride}; }
    Table<Number> table() const { return {data, stride}; }
};

/// Storage for rows of whole packs, which holds zeros at first.
template <class Number = double>
class RowStorage : public Rows<Number> {
  public:
    RowStorage(Index height, Index width)
        : Rows<Number>{nullptr, row_length<Number>(width)},
          packs_(1 + height * this->stride * sizeof(Number) / sizeof(Pack)) {
        this->data = reinterpret_cast<Number*>(packs_.data());
    }
    RowStorage(const RowStorage&) = delete;
    RowStorage& operator=(const RowStorage&) = delete;

  private:
    Vector<Pack> packs_;
};

/// The matrix in one lane.
inline Table<> lane_of(Rows<Pack> rows, Index lane) {
    return {&rows[0][0][lane], rows.stride * lane_count, lane_count};
}

/// The sizes of a product: `height`×`depth` times `depth`×`width`.
struct Extent {
    Index height, depth, width;
    bool lower = false;  ///< Whether what lies above the diagonal may be left out.
};

/// left·right. It also writes the padding of each row of the `result`.
template <class Left, class Number>
void multiply(Table<Left> left, Rows<Number> right, Rows<Number> result, Extent extent,
              Result mode = Result::replace);

/// One tile of the product left·right, whose sums stay in registers.
template <Index Height, Index Packs, class Left>
EIGEN_ALWAYS_INLINE void multiply_tile(Table<Left> left, Rows<> right, Rows<> result, Index depth,
                                       Result mode) {
    std::array<std::array<Pack, Packs>, Height> sums;
    for (Index k = 0; k < depth; ++k) {
        for (Index i = 0; i < Height; ++i) {
            const Pack& factor = left(i, k);
            for (Index j = 0; j < Packs; ++j) {
                sums[i][j] += factor * Pack::load(right[k] + j * lane_count);
            }
        }
    }
    for (Index i = 0; i < Height; ++i) {
        for (Index j = 0; j < Packs; ++j) {
            double* place = result[i] + j * lane_count;
            (mode == Result::add ? sums[i][j] + Pack::load(place) : sums[i][j]).store(place);
        }
    }
}

/// y += factor·x, on padded rows.
inline void add_multiple(double factor, const double* x, double* y, Index width) {
    for (Index k = 0; k < width; k += lane_count) {
        (Pack::load(y + k) + factor * Pack::load(x + k)).store(y + k);
    }
}

/// Copy a table into rows.
template <class Source, class Number>
inline void assign(Table<Source> source, Rows<Number> result, Index height, Index width) {
    for (Index i = 0; i < height; ++i) {
        for (Index j = 0; j < width; ++j) result[i][j] = source(i, j);
    }
}

/// Copy the transpose of some rows. Source and result need room for whole 8×8 squares.
inline void transpose(Rows<> source, Rows<> result, Index height, Index width) {
    for (Index i = 0; i < height; i += lane_count) {
        for (Index j = 0; j < width; j += lane_count) {
            transpose_square(source[i] + j, source.stride, result[j] + i, result.stride);
        }
    }
}

inline double dot(const double* x, const double* y, Index size) {
    using Column = Eigen::Map<const Eigen::VectorXd>;
    return Column(x, size).dot(Column(y, size));
}

}  // namespace lieopt
