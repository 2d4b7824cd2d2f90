#include "groups/algebra.hpp"

#include <cmath>

namespace lieopt {
namespace {

/// One real number of a matrix: its place, and whether it is an imaginary part.
struct Place {
    Index row, column;
    bool imaginary;

    Place(Shape shape, Index index)
        : row(index / shape.parts / shape.n),
          column(index / shape.parts % shape.n),
          imaginary(index % shape.parts == 1) {}
};

/// The conjugate transposes of `matrices`, which hold one matrix in each row.
Sparse daggers(const Sparse& matrices, Shape shape) {
    std::vector<Sparse::Entry> entries;
    for (const auto& [row, index, value] : matrices.entries()) {
        const Place place(shape, index);
        const Index mirrored = shape.place(place.column, place.row) + Index(place.imaginary);
        entries.push_back({row, mirrored, place.imaginary ? -value : value});
    }
    return {matrices.height(), std::move(entries)};
}

/// Whether each matrix cancels its conjugate transpose, to rounding.
bool are_skew(const Sparse& matrices, const Sparse& mirrored, Shape shape) {
    constexpr double rounding = 1e-15;
    std::vector<double> sum(shape.size());
    for (Index a = 0; a < matrices.height(); ++a) {
        for (const auto& entry : matrices.row(a)) sum[entry.column] = entry.value;
        for (const auto& entry : mirrored.row(a)) {
            const double rest = sum[entry.column] + entry.value;
            if (std::abs(rest) > rounding * std::abs(entry.value)) return false;
        }
        for (const auto& entry : matrices.row(a)) sum[entry.column] = 0;
    }
    return true;
}

/// A matrix's entry times a number of a basis matrix, which is real or imaginary.
inline Complex<Pack> times(const Complex<Pack>& entry, double value, bool imaginary) {
    if (imaginary) return {-value * entry.imag, value * entry.real};
    return {value * entry.real, value * entry.imag};
}

inline void add(const Complex<Pack>& term, Matrix<Pack>& matrix, Index row, Index column) {
    Pack* entry = &matrix.numbers[matrix.shape.place(row, column)];
    entry[0] += term.real;
    if (matrix.shape.parts == 2) entry[1] += term.imag;
}

}  // namespace

Algebra::Algebra(Shape shape, Sparse basis, Sparse vee)
    : shape(shape),
      dim(basis.height()),
      basis(std::move(basis)),
      hat(this->basis.transposed(shape.size())),
      vee(std::move(vee)),
      momentum_hat(daggers(this->vee, shape).transposed(shape.size())),
      momentum_vee(daggers(this->basis, shape)),
      pattern(shape.n),
      terms_(dim),
      is_unitary_(are_skew(this->basis, momentum_vee, shape)) {
    for (const auto& entry : hat.entries()) {
        const Place place(shape, entry.row);
        terms_[entry.column].push_back({place.row, place.column, place.imaginary, entry.value});
        auto& columns = pattern[place.row];
        if (columns.empty() || columns.back() != place.column) columns.push_back(place.column);
    }
}

void Algebra::inverse(const Matrix<Pack>& g, Matrix<Pack>& result, Matrix<Pack>& spare) const {
    if (is_unitary_) {
        dagger(g, result);
    } else {
        spare.numbers = g.numbers;
        invert(spare, result);
    }
}

void Algebra::conjugate_axis(const Matrix<Pack>& g, const Matrix<Pack>& back, Index a,
                             Vector<Pack>& result, Matrix<Pack>& spare) const {
    const Index n = shape.n;
    // Only the entries that an element of the algebra can have are formed, and read.
    for (Index i = 0; i < n; ++i) {
        for (const Index j : pattern[i]) {
            Complex<Pack> sum;
            for (const auto& [row, column, imaginary, value] : terms_[a]) {
                if (shape.parts == 1) {
                    sum.real += value * g.numbers[i * n + row] * back.numbers[column * n + j];
                } else {
                    const auto [real, imag] = times(g(i, row) * back(column, j), value, imaginary);
                    sum = {sum.real + real, sum.imag + imag};
                }
            }
            spare.numbers[shape.place(i, j)] = sum.real;
            if (shape.parts == 2) spare.numbers[shape.place(i, j) + 1] = sum.imag;
        }
    }
    vee.apply(spare.numbers, result);
}

void Algebra::bracket_row(const Matrix<Pack>& momentum, Index a, Vector<Pack>& result,
                          Matrix<Pack>& spare) const {
    // tr(M [A, B]) = tr([M, A] B)
    spare.clear();
    for (const auto& [row, column, imaginary, value] : terms_[a]) {
        for (Index k = 0; k < shape.n; ++k) {
            add(times(momentum(k, row), value, imaginary), spare, k, column);
            add(times(momentum(column, k), -value, imaginary), spare, row, k);
        }
    }
    momentum_vee.apply(spare.numbers, result);
}

}  // namespace lieopt
