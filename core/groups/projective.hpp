// A unitary group that acts on the lines of a complex space, and the distances between lines.

#pragma once

#include "groups/algebra.hpp"

namespace lieopt {

/// An element g stands for the line through g·base. Orthogonal lines are π apart.
struct Projective {
    const Algebra& algebra;
    Input frame;  ///< The unit vector `base`, then a real orthonormal basis of what is across it.

    Index rank() const { return frame.count - 1; }

    /// The tangent vectors at the `targets` that point to the lines, as long as their distances.
    void residuals(Input g, Input targets, Output result) const;

    /// The generators of the geodesics from the lines of g to those of h.
    void displacements(Input g, Input h, Output result) const;

    /// The generators that move each line along its frame, at unit speed.
    void tangents(Input g, Output result) const;

    /// The residuals' Jacobians along the `tangents`, and the Hessians of weights·residual.
    void derivatives(Input g, Input targets, Input weights, Output jacobians,
                     Output hessians) const;
};

}  // namespace lieopt
