// The closed forms of SO(3) and SE(3), on stacks. Three coordinates are a turn, and six a twist.

#pragma once

#include "lanes/stack.hpp"

namespace lieopt {

void rigid_exp(Input twists, Output elements);

/// What follows the turn in a pose's coordinates.
enum class Translation : bool { of_twist, displacement };

/// The logarithm of element·origin⁻¹ with the shortest turn, at half turns too.
/// The `origins` may be absent.
void rigid_log(Input elements, Input origins, Translation translation, Output twists);

/// The residual of an element g is its turn, and for a pose its displacement too. This gives the
/// Jacobian of the residual of exp(η) g at η = 0, and the Hessian of its product with `weights`.
void log_derivatives(Input residuals, Input weights, Output jacobians, Output hessians);

}  // namespace lieopt
