// One real matrix at a time, with the lanes along its rows: for loops that go from stage to stage.

#pragma once

#include "lanes/matrix.hpp"

namespace lieopt {

/// A view of a matrix with any strides.
struct Table {
    const double* data;
    Index row_stride, column_stride = 1;

    double operator()(Index row, Index column) const {
        return data[row * row_stride + column * column_stride];
    }
    Table transposed() const { return {data, column_stride, row_stride}; }
};

/// A view of rows that are padded to whole packs.
struct Rows {
    double* data;
    Index stride;

    double* operator[](Index row) const { return data + row * stride; }
    Rows from(Index row, Index column = 0) const { return {(*this)[row] + column, stride}; }
    Table table() const { return {data, stride}; }
};

/// Room for such rows, which holds zeros at first.
class RowStorage : public Rows {
public:
    RowStorage(Index height, Index width) : Rows{}, packs_(height * padded(width) / lane_count + 1) {
        data = &packs_.front()[0];
        stride = padded(width);
    }
    RowStorage(const RowStorage&) = delete;
    RowStorage& operator=(const RowStorage&) = delete;

private:
    Vector<Pack> packs_;
};

/// The sizes of a product: `height`×`depth` times `depth`×`width`.
struct Extent {
    Index height, depth, width;
    bool lower = false;  ///< Whether what lies above the diagonal may be left out.
};

/// left·right. It also writes the padding of each row of the `result`.
void multiply(Table left, Rows right, Rows result, Extent extent, Result mode = Result::replace);

/// y += factor·x, on padded rows.
inline void add_multiple(double factor, const double* x, double* y, Index width) {
    for (Index k = 0; k < width; k += lane_count) {
        (Pack::load(y + k) + factor * Pack::load(x + k)).store(y + k);
    }
}

/// Copy a table into rows.
inline void assign(Table source, Rows result, Index height, Index width) {
    for (Index i = 0; i < height; ++i) {
        for (Index j = 0; j < width; ++j) result[i][j] = source(i, j);
    }
}

inline double dot(const double* x, const double* y, Index size) {
    using Column = Eigen::Map<const Eigen::VectorXd>;
    return Column(x, size).dot(Column(y, size));
}

}  // namespace lieopt
