// The Jacobian and the curvature of the flow across every piece.

#pragma once

#include "flows/magnus.hpp"
#include "flows/series.hpp"

namespace lieopt {

/// What joins each piece to its two nodes. Each part may be absent.
struct Joints {
    Input first_axes, last_axes;  ///< Of η, `(r, d)`; without them, the algebra's.
    Input defects;                ///< The coordinates by which the piece overshoots its last node.
    Input costates;               ///< Along the last axes; without them, no curvature.
};

/// For the exact flow, whose quadrature has the points `x`.
void exact_derivatives(const Pieces& pieces, Input x, Quadrature rule, Unknowns unknowns,
                       const Joints& joints, Output jacobians, Output curvatures);

/// What another scheme knows of each piece, as `MagnusTerms` has it but for the layout.
struct Sampled {
    Input samples;   ///< `(points, m, d)`
    Input incoming;  ///< `(r, d)`
    Input readout;   ///< `(r, d)`
    Input brackets;  ///< `(d, d)`; without them, no curvature.
};

void sampled_derivatives(const Sampled& sampled, Quadrature rule, Unknowns unknowns,
                         Output jacobians, Output curvatures);

}  // namespace lieopt
