#include "stages/chain.hpp"

namespace lieopt {

void Chain::covariance_of(Index stage, Input covariances, Rows<> rows, Index height,
                          double* result) const {
    const Index carried = layout.carried(), length = layout.length(), states = carried - 1;
    std::fill_n(result, height * height, 0.0);
    for (Index c = length - 1; c >= carried; --c) {  // replace each w by its rule and its noise
        const double* rule = factors.rules[stage] + (c - carried) * length;
        for (Index a = 0; a < height; ++a) {
            const double factor = rows[a][c];
            if (factor == 0) continue;
            for (Index b = 0; b <= a; ++b) result[a * height + b] += factor / rule[c] * rows[b][c];
            for (Index b = 1; b < c; ++b) rows[a][b] += factor * rule[b];
        }
    }
    std::vector<double> spread(states);
    for (Index a = 0; a < height; ++a) {
        for (Index c = 0; c < states; ++c) {
            spread[c] = dot(covariances[stage] + c * states, rows[a] + 1, states);
        }
        for (Index b = 0; b <= a; ++b) {
            result[a * height + b] += dot(spread.data(), rows[b] + 1, states);
            result[b * height + a] = result[a * height + b];
        }
    }
}

void Chain::sweep_covariances(Output covariances) const {
    const Index first = layout.first(), states = layout.carried() - 1;
    const RowStorage<> next(states, layout.length());
    const Rows<> x = next.from(layout.copies, first);
    for (Index stage = 0; stage < count(); ++stage) {
        std::fill(next[0], next[states], 0.0);
        for (Index a = 0; a < layout.copies; ++a) next[a][1 + a] = 1;
        assign(Table<>{factors.flows[stage], layout.size}, x, layout.flowing, layout.size);
        for (const auto& [row, column, value] : shift.entries()) {
            x[layout.flowing + row][column] = value * scales[stage][row];
        }
        covariance_of(stage, covariances, next, states, covariances[stage + 1]);
    }
}

}  // namespace lieopt
