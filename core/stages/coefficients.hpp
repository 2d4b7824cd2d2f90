// Loops over the pieces. Each piece has a row of amplitudes for each basis polynomial.

#pragma once

#include "lanes/stack.hpp"

namespace lieopt {

/// End each row of `defects` with the jet at which a piece ends, less the next piece's first jet.
///
/// `shift` leads from coefficients to that jet, and `rescale` from there to the next piece's units.
void set_jumps(Input coefficients, Input shift, Input rescale, Output defects);

/// The sum over the `rows` of a weight times the squares of the row's first `width` numbers.
double weighted_squares(Input rows, Index width, Input weights);

/// Multiply the first `width` numbers of each row by its matrix, or by the transpose of that, and
/// pass the others on.
void change_axes(Input matrices, bool transposed, Input rows, Index width, Output result);

/// A quadratic energy is ½·stiffness·cᵀ(gram ⊗ metric)c in each piece.
struct QuadraticEnergy {
    Input gram;
    Input metric;  ///< If absent, the metric is the identity.
    Input stiffness;
};

/// Write each piece's energy into `values`, and its gradient at the end of its row of `gradients`.
void set_energies(Input coefficients, QuadraticEnergy energy, double* values, Output gradients);

}  // namespace lieopt
