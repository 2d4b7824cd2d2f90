#include "guesses/chains.hpp"

#include <limits>

namespace lieopt {
namespace {

constexpr double diffuse =
    1e6;  // the variance of a free first velocity, over what an interval adds

using Matrix = Eigen::Array<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Row = Eigen::Array<double, 1, Eigen::Dynamic>;

/// The covariance of position and velocity, which is the same along every chain.
struct Filter {
    double xx, xv, vv;
    double spread = 0;  ///< The variance of the last innovation.
    double left = 0;    ///< The share of that innovation by which the position still misses.
    double taken = 0;   ///< The factor from that innovation to the change of the velocity.

    /// Advance by the time h, and meet a point of the given `variance`.
    void update(double h, double variance) {
        xx += h * (2 * xv + h * (vv + h / 3));
        xv += h * (vv + h / 2);
        spread = xx + variance;
        left = variance / spread;
        taken = xv / spread;
        vv = std::max(vv + h - xv * taken, h / 4);  // the bound holds but for rounding
        xx *= left;
        xv *= left;
    }
};

/// A row for each chain: its cost, its last position seen from the last target, and its velocity.
struct Survivors {
    Eigen::ArrayXd costs;
    Matrix offsets, velocities;

    Survivors(Index count, Index width)
        : costs(Eigen::ArrayXd::Zero(count)),
          offsets(Matrix::Zero(count, width)),
          velocities(offsets) {}
};

/// For each of the `steps`, its cheapest continuation of an `old` chain, whose number is its
/// parent.
Survivors continued(const Survivors& old, const Eigen::Map<const Matrix>& steps, double h,
                    const Filter& filter, std::int64_t* parents) {
    Survivors found(steps.rows(), steps.cols());
    const Matrix expected = old.offsets + h * old.velocities;
    for (Index way = 0; way < steps.rows(); ++way) {
        found.costs[way] = std::numeric_limits<double>::infinity();
        for (Index chain = 0; chain < expected.rows(); ++chain) {
            const double miss = (steps.row(way) - expected.row(chain)).square().sum();
            if (const double cost = old.costs[chain] + miss / filter.spread;
                cost < found.costs[way]) {
                found.costs[way] = cost;
                parents[way] = chain;
            }
        }
        const auto innovation = steps.row(way) - expected.row(parents[way]);
        found.offsets.row(way) = -filter.left * innovation;
        found.velocities.row(way) = old.velocities.row(parents[way]) + filter.taken * innovation;
    }
    return found;
}

}  // namespace

void cheapest_chains(const Ways& ways, double* costs, Stack<std::int64_t> choices) {
    const Index intervals = ways.steps.count, count = ways.surcharges.size;
    const Index width = ways.steps.size / count;
    Filter filter{*ways.variances[0], 0, ways.first ? 0 : diffuse * *ways.durations[0]};
    Survivors chains(1, width);
    if (ways.first) chains.velocities.row(0) = Row::Map(ways.first.data, width);
    std::vector<std::int64_t> parents(intervals * count);
    for (Index i = 0; i < intervals; ++i) {
        const double h = *ways.durations[i];
        filter.update(h, *ways.variances[i + 1]);
        chains = continued(chains, {ways.steps[i], count, width}, h, filter, &parents[i * count]);
        chains.costs += Eigen::ArrayXd::Map(ways.surcharges[i], count);
    }
    for (Index chain = 0; chain < count; ++chain) {
        costs[chain] = chains.costs[chain];
        if (ways.last) {
            const auto miss = chains.velocities.row(chain) - Row::Map(ways.last.data, width);
            costs[chain] += miss.square().sum() / filter.vv;
        }
        for (Index i = intervals - 1, way = chain; i >= 0; way = parents[i-- * count + way]) {
            choices[chain][i] = way;
        }
    }
}

}  // namespace lieopt
