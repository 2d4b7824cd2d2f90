// The BFGS update of many inverse Hessians (Nocedal and Wright, Numerical Optimization, 6.17).

#pragma once

#include "lanes/stack.hpp"

namespace lieopt {

/// Update each of the `inverses` for a step and its gradient's change, if the curvature is
/// positive.
///
/// Each of the `ways` then is the quasi-Newton step for one of the `gradients`.
void update_inverses(Output inverses, Input steps, Input changes, Input gradients, Output ways);

}  // namespace lieopt
