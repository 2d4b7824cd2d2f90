// The closed forms of SO(3) and SE(3), on stacks. Three coordinates are a turn, and six a twist.

#pragma once

#include "lanes/stack.hpp"

namespace lieopt {

void rigid_exp(Input twists, Output elements);

/// The logarithm with the shortest turn, at half turns too.
void rigid_log(Input elements, Output twists);

/// The Jacobian of log(exp(η) exp(turn)) at η = 0, and the Hessian of its product with `weights`.
void log_derivatives(Input turns, Input weights, Output jacobians, Output hessians);

}  // namespace lieopt
