#include "stages/chain.hpp"

namespace lieopt {

void Chain::covariance_of(Index stage, Input covariances, Rows rows, Index count,
                          double* result) const {
    const Index carried = layout_.carried(), length = layout_.length(), states = carried - 1;
    std::fill_n(result, count * count, 0.0);
    for (Index c = length - 1; c >= carried; --c) {  // replace each w by its rule and its noise
        const double* rule = factors_.rules[stage] + (c - carried) * length;
        for (Index a = 0; a < count; ++a) {
            const double factor = rows[a][c];
            if (factor == 0) continue;
            for (Index b = 0; b <= a; ++b) result[a * count + b] += factor / rule[c] * rows[b][c];
            for (Index b = 1; b < c; ++b) rows[a][b] += factor * rule[b];
        }
    }
    std::vector<double> spread(states);
    for (Index a = 0; a < count; ++a) {
        for (Index c = 0; c < states; ++c) {
            spread[c] = dot(covariances[stage] + c * states, rows[a] + 1, states);
        }
        for (Index b = 0; b <= a; ++b) {
            result[a * count + b] += dot(spread.data(), rows[b] + 1, states);
            result[b * count + a] = result[a * count + b];
        }
    }
}

void Chain::sweep_covariances(Output covariances) const {
    const Index first = layout_.first(), states = layout_.carried() - 1;
    const RowStorage next(states, layout_.length());
    const Rows x = next.from(layout_.copies, first);
    for (Index stage = 0; stage < count(); ++stage) {
        std::fill(next[0], next[states], 0.0);
        for (Index a = 0; a < layout_.copies; ++a) next[a][1 + a] = 1;
        assign({factors_.flows[stage], layout_.size}, x, layout_.flowing, layout_.size);
        for (const auto& [row, column, value] : shift_.entries()) {
            x[layout_.flowing + row][column] = value * scales_[stage][row];
        }
        covariance_of(stage, {covariances.data, covariances.count, covariances.size}, next, states,
                      covariances[stage + 1]);
    }
}

}  // namespace lieopt
