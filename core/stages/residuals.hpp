// The model of residuals that read only the point at some nodes.

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

/// For each sample, with e entries and r coordinates of the point.
struct Residuals {
    Stack<const std::int64_t> nodes;
    Input jacobians;    ///< `(e, r)`
    Input hessians;     ///< Of the residual times its multipliers, `(r, r)`.
    Input pulls;        ///< The penalty's slope in each entry.
    Input compliances;  ///< The inverse of its second derivative, in each entry or in all.
};

/// For each node.
struct NodeModels {
    Output gradients;  ///< In z, which begins with the point's coordinates.
    Output convex, curvature;
};

void add_residuals(const Residuals& residuals, const NodeModels& models);

}  // namespace lieopt
