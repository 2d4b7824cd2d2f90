// The Jacobian and the curvature of the flow across every piece.

#pragma once

#include <memory>

#include "flows/adjoints.hpp"

namespace lieopt {

/// The Jacobians and curvatures of the exact flow, with the workspace to compute them.
class FlowDerivatives {
  public:
    explicit FlowDerivatives(const Linearisation& at);

    /// A rough count of the operations for one piece.
    static double operations(const Linearisation& at);

    /// Fill the stacks for the pieces from `first` on. Without costates there are no curvatures.
    void compute(Index first, Output jacobians, Output curvatures);

  private:
    /// Small stages are contracted eight at a time.
    struct InLanes {
        InLanes(Quadrature rule, Unknowns unknowns);
        void compute(const Moves<Pack>& moves, Batch place, Output jacobians, Output curvatures);

        MagnusTerms<Pack> terms;
        Vector<Pack> jacobian, curvature;
    };

    /// A large stage fills the lanes by itself.
    struct InTurn {
        InTurn(Quadrature rule, Unknowns unknowns);
        void compute(const Moves<Pack>& moves, Batch place, Output jacobians, Output curvatures);

        Index points;
        Unknowns unknowns;
        MagnusTerms<double> terms;
        Moves<double> one;
    };

    const Linearisation& at_;
    Adjoints adjoints_;
    std::unique_ptr<InLanes> in_lanes_;
    std::unique_ptr<InTurn> in_turn_;
};

void exact_derivatives(const Linearisation& at, Output jacobians, Output curvatures);

/// Each piece's sensitivities under another scheme: the fields of `Moves`, in another layout.
struct Sampled {
    Input samples;   ///< `(points, m, d)`
    Input incoming;  ///< `(r, d)`
    Input readout;   ///< `(r, d)`
    Input brackets;  ///< `(d, d)`; without them, no curvature.
};

void sampled_derivatives(const Sampled& sampled, Quadrature rule, Unknowns unknowns,
                         Output jacobians, Output curvatures);

}  // namespace lieopt
