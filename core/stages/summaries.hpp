// The samples of a long series, summed up piece by piece.

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

/// Samples at the places x ∈ [−1, 1] of their pieces. A sample's `values` share one precision.
struct Series {
    Input places, precisions, values;
    Stack<const std::int64_t> edges;  ///< The first sample of each piece, and the end of the last.
};

/// For each piece, the triangular factor of the weighted matrix [T₀(x) … Tₖ₋₁(x) | y − y₀].
///
/// The Tᵢ are the first k = `modes` Chebyshev polynomials, and y₀ is the piece's first value. The
/// factor has `modes` rows. `remainders` gets the squared residual of each piece's fit.
void summarise(const Series& series, Index modes, Output factors, Output remainders);

}  // namespace lieopt
