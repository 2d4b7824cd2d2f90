// A long sweep whose stages are assembled on the way, so that their Hessians never leave the cache.

#pragma once

#include "flows/derivatives.hpp"
#include "stages/chain.hpp"

namespace lieopt {

/// A stage's Hessian is stiffness·energy + damping·damper + node + share·curvature, where the
/// curvature is the flow's and the node's.
struct StageTerms {
    Input energy, stiffness;
    Input damper, damping;
    Input node_convex, node_curvature;  ///< In η.
    Input shares;
};

/// As `Chain::sweep_back`, to the first node. Other threads assemble stages while one sweeps.
Index sweep_streaming(const Chain& chain, const Linearisation& at, const StageTerms& terms,
                      LinearTerms linear, Index stop);

}  // namespace lieopt
