// The stages of an explicit method for ġ = ξ(t, g, z)·g beside ż = η(t, g, z).
//
// Each point is an earlier one, its parent, moved by τ(θ) and by a translation of z. Both are h
// times a combination of earlier slopes. In a commutator-free method a slope is the velocity (ξ, η)
// itself. In Munthe-Kaas's it is the rate of θ that gives that velocity.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "lanes/stack.hpp"

namespace lieopt {

struct Method {
    std::vector<double> nodes;
    std::vector<Index> parents;
    std::vector<std::vector<double>> rows;  ///< For each point, the weights of the earlier slopes.
    std::vector<Index> evaluated;           ///< For each point, whether the field is evaluated.
    bool corrected;                         ///< Whether the method is Munthe-Kaas's.
};

/// The arrays of one step. A point is an element's numbers and then z; a velocity is ξ and then η.
struct StepArrays {
    Output points, velocities, slopes;
    Index element_size, dim;
};

inline bool is_finite(const double* numbers, Index count) {
    return std::all_of(numbers, numbers + count, [](double x) { return std::isfinite(x); });
}

/// Fill in the points from `first` to `stop`. It returns `stop`, or the first that is not finite.
///
/// The `problem` has a `Mover`'s `move` and `correct`, and `evaluate` for the field.
template <class Problem>
Index take_stages(const Method& method, Problem& problem, const StepArrays& step, double t,
                  double h, Index first, Index stop) {
    const Index size = step.slopes.size, extras = size - step.dim;
    std::vector<double> theta(size);
    for (Index i = first; i < stop; ++i) {
        std::ranges::fill(theta, 0.0);
        for (Index j = 0; j < i; ++j) {
            const double weight = h * method.rows[i][j];
            for (Index a = 0; weight != 0 && a < size; ++a) theta[a] += weight * step.slopes[j][a];
        }
        const double* parent = step.points[method.parents[i]];
        double* point = step.points[i];
        std::fill_n(step.velocities[i], size, 0.0);
        if (!is_finite(theta.data(), size)) return i;
        problem.move(theta.data(), parent, point);
        for (Index a = 0; a < extras; ++a) {
            point[step.element_size + a] = parent[step.element_size + a] + theta[step.dim + a];
        }
        if (!is_finite(point, step.points.size)) return i;
        if (method.evaluated[i] == 0) continue;
        problem.evaluate(t + h * method.nodes[i], point, step.velocities[i]);
        if (!is_finite(step.velocities[i], size)) return i;
        std::copy_n(step.velocities[i], size, step.slopes[i]);
        if (method.corrected) problem.correct(step.slopes[i]);
    }
    return stop;
}

}  // namespace lieopt
