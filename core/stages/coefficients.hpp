// What depends on the pieces' coefficients alone. Each has a row of amplitudes for each polynomial.
#pragma once

#include "lanes/stack.hpp"

namespace lieopt {

/// End each row of `defects` with the jet at which a piece ends, less that of the next piece.
///
/// `shift` leads from coefficients to that jet, and `rescale` from there to the next piece's units.
void set_jumps(Input coefficients, Input shift, Input rescale, Output defects);

/// A quadratic energy is ½·stiffness·cᵀ(gram ⊗ metric)c in each piece.
struct QuadraticEnergy {
    Input gram;
    Input metric;  ///< Without it, the identity.
    Input stiffness;
};

/// Its value in each piece, and its slopes, with which each row of `gradients` ends.
void set_energies(Input coefficients, QuadraticEnergy energy, double* values, Output gradients);

}  // namespace lieopt
