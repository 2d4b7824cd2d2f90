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

/// The same rows, each of which holds the conjugate transpose of its matrix.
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
Complex<Pack> times(const Complex<Pack>& entry, double value, bool imaginary) {
    if (imaginary) return {-value * entry.imag, value * entry.real};
    return {value * entry.real, value * entry.imag};
}

void add(const Complex<Pack>& term, Matrix<Pack>& matrix, Index row, Index column) {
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
      is_unitary_(are_skew(this->basis, momentum_vee, shape)) {
    for (const auto& entry : hat.entries()) {
        const Place place(shape, entry.row);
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
    spare.clear();
    for (const auto& entry : basis.row(a)) {
        const Place place(shape, entry.column);
        const Pack* right = &back.numbers[shape.place(place.column, 0)];
        for (Index i = 0; i < n; ++i) {
            const auto [real, imag] = times(g(i, place.row), entry.value, place.imaginary);
            Pack* sum = &spare.numbers[shape.place(i, 0)];
            if (shape.parts == 1) {
                for (const Index j : pattern[i]) sum[j] += real * right[j];
                continue;
            }
            for (const Index j : pattern[i]) {
                sum[2 * j] += real * right[2 * j] - imag * right[2 * j + 1];
                sum[2 * j + 1] += real * right[2 * j + 1] + imag * right[2 * j];
            }
        }
    }
    vee.apply(spare.numbers, result);
}

void Algebra::bracket_row(const Matrix<Pack>& momentum, Index a, Vector<Pack>& result,
                          Matrix<Pack>& spare) const {
    // tr(M [A, B]) = tr([M, A] B)
    spare.clear();
    for (const auto& entry : basis.row(a)) {
        const auto [row, column, imaginary] = Place(shape, entry.column);
        for (Index k = 0; k < shape.n; ++k) {
            add(times(momentum(k, row), entry.value, imaginary), spare, k, column);
            add(times(momentum(column, k), -entry.value, imaginary), spare, row, k);
        }
    }
    momentum_vee.apply(spare.numbers, result);
}

}  // namespace lieopt
