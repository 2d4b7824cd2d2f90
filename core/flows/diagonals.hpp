// Runge–Kutta steps of a linear equation whose operators are a few shifted diagonals.
//
// The equation is ẋ = iDx + Σ cₜ(t) vₜ ∘ shift(x, oₜ), with real profiles vₜ and complex c. The
// diagonal D is crossed exactly, by Lawson's change of frame. Operators that are tensor products
// have few diagonals, and the entries along one fill the lanes of a pack. A vector holds its real
// parts, and then its imaginary parts.

#pragma once

#include <cstdint>
#include <vector>

#include "lanes/stack.hpp"

namespace lieopt {

/// Some steps of one length, on blocks of a vector that no operator couples.
struct DiagonalSteps {
    std::vector<Index> offsets;
    Input profiles;      ///< For each block, the profiles vₜ, `(terms, length)`.
    Input phases;        ///< For each block, exp(iDh) to each node and to the end, as vectors.
    Input tableau;       ///< The rows of the Butcher tableau, and then its weights.
    Input coefficients;  ///< For each step, h·c at the nodes, `(stages, terms)`.
    Index length;        ///< The length of a block, which is a multiple of the number of lanes.
};

/// Carry the blocks of `x` across the steps, and keep each stage's vector in `stages`.
void sweep_forward(const DiagonalSteps& steps, Output x, Output stages);

/// Carry a `costate` back, and give each block's gradient in the coefficients.
///
/// Here each profile must be that of the transposed operator. The `forces` are the gradient in the
/// `stages` of a cost along the path, and may be empty.
void sweep_backward(const DiagonalSteps& steps, Input stages, Input forces, Output costate,
                    Output gradients);

}  // namespace lieopt
