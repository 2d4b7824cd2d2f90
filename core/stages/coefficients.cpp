#include "stages/coefficients.hpp"

#include "lanes/parallel.hpp"
#include "lanes/rows.hpp"

namespace lieopt {
namespace {

/// Σ weights[k]·rows[k], for rows of m numbers.
void combine(const double* weights, Index count, const double* rows, Index m, double* result) {
    for (Index a = 0; a < m; ++a) {
        double sum = 0;
        for (Index k = 0; k < count; ++k) sum += weights[k] * rows[k * m + a];
        result[a] = sum;
    }
}

}  // namespace

void set_jumps(Input coefficients, Input shift, Input rescale, Output defects) {
    const Index joins = shift.count, m = coefficients.size / shift.size;
    const Index first = defects.size - joins * m, last = coefficients.count - 1;
    for_each(last, double(joins * coefficients.size), [&](Index piece) {
        for (Index j = 0; j < joins; ++j) {
            double* jump = defects[piece] + first + j * m;
            combine(shift[j], shift.size, coefficients[piece], m, jump);
            for (Index a = 0; a < m; ++a) {
                jump[a] = rescale[piece][j] * jump[a] - coefficients[piece + 1][j * m + a];
            }
        }
    });
    std::fill(defects[last] + first, defects[last + 1], 0.0);
}

double weighted_squares(Input rows, Index width, Input weights) {
    double sum = 0;
    for (Index i = 0; i < rows.count; ++i) sum += *weights[i] * dot(rows[i], rows[i], width);
    return sum;
}

void change_axes(Input matrices, bool transposed, Input rows, Index width, Output result) {
    const Index height = matrices.size / width;
    for_each(rows.count, double(matrices.size), [&](Index i) {
        if (transposed) {
            combine(rows[i], width, matrices[i], height, result[i]);
        } else {
            for (Index a = 0; a < height; ++a) {
                result[i][a] = dot(matrices[i] + a * width, rows[i], width);
            }
        }
        std::copy(rows[i] + width, rows[i + 1], result[i] + height);
    });
}

void set_energies(Input coefficients, QuadraticEnergy energy, double* values, Output gradients) {
    const Index size = energy.gram.count, m = coefficients.size / size;
    const auto work = double(coefficients.size * (size + m));
    in_parallel(coefficients.count, 1, work, [&](Index first, Index stop) {
        std::vector<double> plain(m);
        for (Index piece = first; piece < stop; ++piece) {
            double* slopes = gradients[piece + 1] - coefficients.size;
            for (Index j = 0; j < size; ++j) {
                double* row = slopes + j * m;
                combine(energy.gram[j], size, coefficients[piece], m,
                        energy.metric ? plain.data() : row);
                if (energy.metric) combine(plain.data(), m, energy.metric.data, m, row);
            }
            for (Index k = 0; k < coefficients.size; ++k) slopes[k] *= *energy.stiffness[piece];
            values[piece] = dot(slopes, coefficients[piece], coefficients.size) / 2;
        }
    });
}

}  // namespace lieopt
