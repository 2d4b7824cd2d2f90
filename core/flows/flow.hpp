// Where the exact flow leads within each piece. Z(x) = Y(x)⁻¹ carries g(x) to the reference.

#pragma once

#include <cstdint>

#include "flows/series.hpp"

namespace lieopt {

/// Z at the same points `x` of every piece.
void frames(const Pieces& pieces, Input x, Output result);

/// Y at each point `x` of the piece that owns it. Points of one piece should be neighbours.
void onward(const Pieces& pieces, Stack<const std::int64_t> owners, Input x, Output result);

/// From the first element of each piece, its reference element and its last.
void cross(const Pieces& pieces, Input starts, Output references, Output arrivals);

/// Σ moments[j][q]·μ(x[q]) in each piece, where the flow carries μ back from its value at the end.
void momentum_moments(const Pieces& pieces, Input costates, Input x, Input moments, Output result);

}  // namespace lieopt
