// Runge–Kutta steps of a linear equation whose operators are a few shifted diagonals.
//
// The equation is ẋ = iDx + Σ cₜ(t) vₜ ∘ shift(x, oₜ), with real profiles vₜ and complex factors c
// that are affine in the amplitudes. The diagonal D is crossed exactly, by Lawson's change of
// frame. Operators that are tensor products have few diagonals.
//
// Under one pulse, the entries along a diagonal fill the lanes of a pack, and the vectors come in
// blocks that no operator couples. Under many pulses, a block holds all the vectors of eight
// pulses, one in each lane. A block has its real parts first, and then its imaginary parts.

#pragma once

#include <vector>

#include "lanes/stack.hpp"

namespace lieopt {

/// Some steps of one length h.
struct DiagonalSteps {
    std::vector<Index> offsets;
    Input profiles;    ///< For each block, the profiles vₜ, `(terms, entries)`.
    Input phases;      ///< For each block, exp(iDh) to each node and to the end, as vectors.
    Input tableau;     ///< The rows of the Butcher tableau, and then its weights.
    Input idle;        ///< For each step, h·c at the nodes without amplitudes, `(stages, terms)`.
    Input mixing;      ///< For each amplitude, what a unit of it adds to h·c.
    Input amplitudes;  ///< For each pulse, the amplitudes at the nodes, `(steps, stages, m)`.
    Index entries;     ///< The complex entries of a block, under each pulse.

    Index lanes() const { return amplitudes.count == 1 ? 1 : lane_count; }
};

/// Carry the blocks of `x` across the steps, and keep each stage's vector in `stages`.
void sweep_forward(const DiagonalSteps& steps, Output x, Output stages);

/// Carry a `costate` back, and give the gradients in the amplitudes: each pulse's, or each block's.
///
/// Here each profile must be that of the transposed operator. The `forces` are the gradient of a
/// cost along the path in the first few `stages` of each step, and may be empty.
void sweep_backward(const DiagonalSteps& steps, Input stages, Input forces, Output costate,
                    Output gradients);

}  // namespace lieopt
