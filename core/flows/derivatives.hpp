// The Jacobian and the curvature of the flow across every piece.

#pragma once

#include <optional>

#include "flows/adjoints.hpp"

namespace lieopt {

/// Those of the exact flow, with the room to compute them in.
class FlowDerivatives {
public:
    explicit FlowDerivatives(const Linearisation& at);

    /// A rough count of the operations for one piece.
    static double operations(const Linearisation& at);

    /// Fill the stacks for the pieces from `first` on. Without costates there are no curvatures.
    void compute(Index first, Output jacobians, Output curvatures);

private:
    void compute_in_lanes(const Moves<Pack>& moves, Batch place, Output jacobians, Output curvatures);
    void compute_in_turn(const Moves<Pack>& moves, Batch place, Output jacobians, Output curvatures);

    const Linearisation& at_;
    Adjoints adjoints_;
    std::optional<MagnusTerms<Pack>> in_lanes_;
    Vector<Pack> jacobian_, curvature_;
    std::optional<MagnusTerms<double>> in_turn_;
    std::optional<Moves<double>> one_;
};

void exact_derivatives(const Linearisation& at, Output jacobians, Output curvatures);

/// What another scheme knows of each piece, as `Moves` has it but for the layout.
struct Sampled {
    Input samples;   ///< `(points, m, d)`
    Input incoming;  ///< `(r, d)`
    Input readout;   ///< `(r, d)`
    Input brackets;  ///< `(d, d)`; without them, no curvature.
};

void sampled_derivatives(const Sampled& sampled, Quadrature rule, Unknowns unknowns,
                         Output jacobians, Output curvatures);

}  // namespace lieopt
