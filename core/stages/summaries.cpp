#include "stages/summaries.hpp"

#include <cmath>

#include "lanes/parallel.hpp"
#include "lanes/rows.hpp"

namespace lieopt {
namespace {

// A column depends on the earlier ones if orthogonalisation leaves less than this share of the
// first column's squared length.
constexpr double dependent = 1e-24;

/// The weighted matrix of some samples, with each column as a row.
void fill(const Series& series, Index first, Index count, Index modes, Rows<> columns) {
    const double *x = series.places[first], *weights = series.precisions[first];
    for (Index j = 0; j < count; ++j) {
        columns[0][j] = weights[j];
        columns[1][j] = weights[j] * x[j];
    }
    for (Index k = 2; k < modes; ++k) {
        for (Index j = 0; j < count; ++j) {
            columns[k][j] = 2 * x[j] * columns[k - 1][j] - columns[k - 2][j];
        }
    }
    for (Index e = 0; e < series.values.size; ++e) {
        for (Index j = 0; j < count; ++j) {
            const double change = series.values[first + j][e] - series.values[first][e];
            columns[modes + e][j] = weights[j] * change;
        }
    }
}

/// The modified Gram–Schmidt method, which is stable for least squares (Björck, BIT 7, 1967).
double factorise(Rows<> columns, Index count, Index modes, Index width, double* factor) {
    std::fill_n(factor, modes * width, 0.0);
    const double least = dependent * dot(columns[0], columns[0], count);
    for (Index k = 0; k < modes; ++k) {
        const double square = dot(columns[k], columns[k], count);
        if (!(square > least)) continue;
        double* row = factor + k * width;
        row[k] = std::sqrt(square);
        for (Index c = k + 1; c < width; ++c) {
            row[c] = dot(columns[k], columns[c], count) / row[k];
            add_multiple(-row[c] / row[k], columns[k], columns[c], count);
        }
    }
    double remainder = 0;
    for (Index c = modes; c < width; ++c) remainder += dot(columns[c], columns[c], count);
    return remainder;
}

}  // namespace

void summarise(const Series& series, Index modes, Output factors, Output remainders) {
    const Index width = modes + series.values.size;
    const double operations = double(series.values.count * width * width) / double(factors.count);
    for_each(factors.count, operations, [&](Index piece) {
        const Index first = *series.edges[piece], count = *series.edges[piece + 1] - first;
        const RowStorage<> columns(width, count);
        fill(series, first, count, modes, columns);
        *remainders[piece] = factorise(columns, count, modes, width, factors[piece]);
    });
}

}  // namespace lieopt
