#include "lanes/matrix.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "lanes/dual.hpp"

namespace lieopt {
namespace {

template <class Number>
void real_product(Index n, const Number* left, const Number* right, Number* result, bool adds) {
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < n; ++j) {
            Number sum = adds ? result[i * n + j] : Number();
            for (Index k = 0; k < n; ++k) sum += left[i * n + k] * right[k * n + j];
            result[i * n + j] = sum;
        }
    }
}

/// A real product of a known size, where a whole row of sums stays in registers.
template <Index Size, class Number>
void small_product(Index /*n*/, const Number* EIGEN_RESTRICT left,
                   const Number* EIGEN_RESTRICT right, Number* EIGEN_RESTRICT result, bool adds) {
    for (Index i = 0; i < Size; ++i, left += Size, result += Size) {
        std::array<Number, Size> sums;
        for (Index k = 0; k < Size; ++k) {
            for (Index j = 0; j < Size; ++j) sums[j] += left[k] * right[k * Size + j];
        }
        for (Index j = 0; j < Size; ++j) result[j] = adds ? result[j] + sums[j] : sums[j];
    }
}

/// A complex product. A `Size` of 0 stands for any size; others let the compiler unroll the loops.
template <Index Size, class Number>
void complex_product(Index any, const Number* left, const Number* right, Number* result,
                     bool adds) {
    const Index n = Size > 0 ? Size : any;
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < n; ++j, result += 2) {
            // Four independent sums let the processor overlap their latencies.
            Number real = adds ? result[0] : Number(), imag = adds ? result[1] : Number();
            Number less_real, more_imag;
            for (Index k = 0; k < n; ++k) {
                const Number *a = left + 2 * (i * n + k), *b = right + 2 * (k * n + j);
                real += a[0] * b[0];
                imag += a[0] * b[1];
                less_real += a[1] * b[1];
                more_imag += a[1] * b[0];
            }
            result[0] = real - less_real;
            result[1] = imag + more_imag;
        }
    }
}

/// Add each later row that has a far larger entry in column `c` to row `c`.
///
/// This replaces an exchange of rows, since it can be done in some lanes and not in others.
template <class Number>
void secure_pivot(Matrix<Number>& matrix, Matrix<Number>& result, Index c) {
    for (Index row = c + 1; row < matrix.shape.n; ++row) {
        const Pack excess = value_of(matrix(row, c).norm()) - 4.0 * value_of(matrix(c, c).norm());
        if (excess.max() > 0) {
            Pack chosen;
            for (Index lane = 0; lane < lane_count; ++lane)
                chosen[lane] = excess[lane] > 0 ? -1 : 0;
            matrix.subtract_row(c, {Number(chosen), Number()}, row);
            result.subtract_row(c, {Number(chosen), Number()}, row);
        }
    }
}

}  // namespace

template <class Number>
void multiply(const Matrix<Number>& left, const Matrix<Number>& right, Matrix<Number>& result,
              Result mode) {
    const auto [n, parts] = result.shape;
    const auto product = parts == 2 ? (n == 2   ? complex_product<2, Number>
                                       : n == 3 ? complex_product<3, Number>
                                                : complex_product<0, Number>)
                                    : (n == 3   ? small_product<3, Number>
                                       : n == 4 ? small_product<4, Number>
                                                : real_product<Number>);
    product(n, left.numbers.data(), right.numbers.data(), result.numbers.data(),
            mode == Result::add);
}

template <class Number>
void dagger(const Matrix<Number>& matrix, Matrix<Number>& result) {
    const Shape shape = matrix.shape;
    for (Index i = 0; i < shape.n; ++i) {
        for (Index j = 0; j < shape.n; ++j) {
            const Index from = shape.place(i, j), to = shape.place(j, i);
            result.numbers[to] = matrix.numbers[from];
            if (shape.parts == 2) result.numbers[to + 1] = -matrix.numbers[from + 1];
        }
    }
}

template <class Number>
Complex<Number> invert(Matrix<Number>& matrix, Matrix<Number>& result) {
    Complex<Number> determinant{Number(1.0), Number()};
    result.clear();
    result.add_identity(1.0);
    for (Index c = 0; c < matrix.shape.n; ++c) {
        secure_pivot(matrix, result, c);
        determinant = determinant * matrix(c, c);
        const Complex<Number> scale = matrix(c, c).inverse();
        matrix.scale_row(c, scale);
        result.scale_row(c, scale);
        for (Index row = 0; row < matrix.shape.n; ++row) {
            if (row == c) continue;
            const Complex<Number> factor = matrix(row, c);
            matrix.subtract_row(row, factor, c);
            result.subtract_row(row, factor, c);
        }
    }
    return determinant;
}

void exp_minus_one(Matrix<Pack>& x, Matrix<Pack>& result, Matrix<Pack>& spare) {
    const Pack squares = x.squares();
    if (!std::isfinite(squares.sum())) {
        for (Pack& number : result.numbers) number = std::numeric_limits<double>::quiet_NaN();
        return;
    }
    // Taylor's series, after scaling to a norm below ½
    int exponent = 0;
    std::frexp(std::sqrt(squares.max()), &exponent);
    const int squarings = std::max(exponent + 1, 0);
    const double scale = std::ldexp(1.0, -squarings), norm = scale * std::sqrt(squares.max());
    int degree = 2;
    for (double rest = norm * norm / 6; rest > std::numeric_limits<double>::epsilon() / 2;) {
        rest *= norm / (++degree + 1);
    }
    x.blend(scale, x, 0.0, x);
    result.blend(1.0 / degree, x, 0.0, x);
    for (int k = degree - 1; k > 0; --k) {
        multiply(x, result, spare);
        result.blend(1.0 / k, x, 1.0 / k, spare);
    }
    for (int k = 0; k < squarings; ++k) {
        multiply(result, result, spare);
        result.blend(2.0, result, 1.0, spare);
    }
}

template void multiply(const Matrix<Pack>&, const Matrix<Pack>&, Matrix<Pack>&, Result);
template void multiply(const Matrix<Dual>&, const Matrix<Dual>&, Matrix<Dual>&, Result);
template void dagger(const Matrix<Pack>&, Matrix<Pack>&);
template Complex<Pack> invert(Matrix<Pack>&, Matrix<Pack>&);
template Complex<Dual> invert(Matrix<Dual>&, Matrix<Dual>&);

}  // namespace lieopt
