// A square matrix in each lane, real or complex.

#pragma once

#include <span>

#include "lanes/pack.hpp"

namespace lieopt {

/// The shape of an n×n matrix. Each entry has 1 part if it is real, and 2 `parts` if complex.
struct Shape {
    Index n, parts;

    Index size() const { return n * n * parts; }
    Index place(Index row, Index column) const { return (row * n + column) * parts; }
};

/// A square matrix, whose `numbers` are in NumPy's order: by rows, each real part first.
template <class Number>
struct Matrix {
    Shape shape;
    Vector<Number> numbers;

    explicit Matrix(Shape shape) : shape(shape), numbers(shape.size()) {}

    static Matrix identity(Shape shape) {
        Matrix one(shape);
        one.add_identity(1.0);
        return one;
    }

    Complex<Number> operator()(Index row, Index column) const {
        const Number* entry = &numbers[shape.place(row, column)];
        return {entry[0], shape.parts == 2 ? entry[1] : Number()};
    }

    void clear() {
        for (Number& number : numbers) number = Number();
    }

    void add_identity(const Pack& factor) {
        for (Index i = 0; i < shape.n; ++i) numbers[shape.place(i, i)] += Number(factor);
    }

    /// Become a·x + b·y.
    template <class Factor>
    void blend(const Factor& a, const Matrix& x, const Factor& b, const Matrix& y) {
        for (Index k = 0, size = shape.size(); k < size; ++k) {
            numbers[k] = a * x.numbers[k] + b * y.numbers[k];
        }
    }

    /// Become Σ factors[k]·terms[k].
    void combine(std::span<const double> factors, const std::vector<Matrix>& terms) {
        for (Index k = 0, size = shape.size(); k < size; ++k) {
            Number sum;
            for (Index j = 0; j < std::ssize(factors); ++j) sum += factors[j] * terms[j].numbers[k];
            numbers[k] = sum;
        }
    }

    void scale_row(Index row, const Complex<Number>& factor) {
        Number* x = &numbers[shape.place(row, 0)];
        for (Index j = 0; j < shape.n; ++j, x += shape.parts) {
            if (shape.parts == 1) {
                x[0] = factor.real * x[0];
            } else {
                const auto [real, imag] = factor * Complex<Number>{x[0], x[1]};
                x[0] = real;
                x[1] = imag;
            }
        }
    }

    void subtract_row(Index row, const Complex<Number>& factor, Index other) {
        Number* x = &numbers[shape.place(row, 0)];
        const Number* y = &numbers[shape.place(other, 0)];
        for (Index k = 0, size = shape.n * shape.parts; k < size; ++k) x[k] -= factor.real * y[k];
        for (Index k = 0; shape.parts == 2 && k < 2 * shape.n; k += 2) {
            x[k] += factor.imag * y[k + 1];
            x[k + 1] -= factor.imag * y[k];
        }
    }

    /// The sum of the squares of the values.
    Pack squares() const {
        Pack sum;
        for (const Number& number : numbers) sum += value_of(number) * value_of(number);
        return sum;
    }
};

/// Whether a product replaces what its result held, or is added to it.
enum class Result : bool { replace, add };

// The functions below are compiled once, in matrix.cpp. No result may be one of the arguments.

template <class Number>
void multiply(const Matrix<Number>& left, const Matrix<Number>& right, Matrix<Number>& result,
              Result mode = Result::replace);

/// The conjugate transpose.
template <class Number>
void dagger(const Matrix<Number>& matrix, Matrix<Number>& result);

/// Gauss–Jordan elimination, which destroys the `matrix`. It returns the determinant.
template <class Number>
Complex<Number> invert(Matrix<Number>& matrix, Matrix<Number>& result);

/// exp(x) − 1, which keeps the digits of a small x. It destroys `x` and `spare`.
void exp_minus_one(Matrix<Pack>& x, Matrix<Pack>& result, Matrix<Pack>& spare);

}  // namespace lieopt
