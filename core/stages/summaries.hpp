// The samples of a long series, summed up piece by piece.

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

/// Samples at the places x ∈ [−1, 1] of their pieces. All columns of `values` share a precision.
struct Series {
    Input places, precisions, values;
    Stack<const std::int64_t> edges;  ///< The first sample of each piece, and the end of the last.
};

/// For each piece, the triangular factor of the weighted matrix [T₀(x) … Tₖ₋₁(x) | y − y₀].
///
/// The Tᵢ are so many of Chebyshev's polynomials as there are `modes`, and y₀ is the piece's first
/// value. The factor has `modes` rows. What those polynomials leave of the values has the squared
/// length `remainders`.
void summarise(const Series& series, Index modes, Output factors, Output remainders);

}  // namespace lieopt
