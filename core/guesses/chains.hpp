// Viterbi's algorithm over the ways from target to target, where each survivor carries the Kalman
// filter of a flat cubic spline. `lieopt/solvers/guesses/chains.py` gives the sources.

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

/// The choices that a chain has. Each array but `variances` has a row for each interval.
struct Ways {
    Input steps;       ///< The step of each way, one after the other.
    Input surcharges;  ///< The price of each way.
    Input durations;
    Input variances;    ///< The variance of the point at each knot.
    Input first, last;  ///< The velocities at the ends, where they are given.
};

/// For each way through the last interval, write the cheapest chain's cost and its row of choices.
void cheapest_chains(const Ways& ways, double* costs, Stack<std::int64_t> choices);

}  // namespace lieopt
