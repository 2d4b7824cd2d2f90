// The flow of a linear equation, by Gauss collocation whose stages Picard's iteration finds.
//
// Each lane holds one of the eight stages. The order is then 16, and a unitary flow stays unitary
// (Hairer, Lubich and Wanner, Geometric Numerical Integration, sections II.1.3 and IV.2).

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

using Indices = Stack<const std::int64_t>;

/// Complex n×n operators that share one pattern of compressed rows.
struct Operators {
    Indices pointers, columns;
    Input entries;  ///< For each member of an ensemble, the entries of each operator.
    Index count;
};

/// A batch of equations Ẋ = Σ weight·operator X, over consecutive steps of unit length.
struct LinearFlows {
    Operators operators;
    Input butcher;    ///< The tableau's rows, and then its weights.
    Input weights;    ///< For each equation, the weights `(steps, stages, operators)`.
    Indices members;  ///< The member whose operators each equation takes.
    Input starts;     ///< For each equation, the columns of the first X, as rows.
    Index steps;
    double accuracy;  ///< The change at which the iteration ends.
};

/// X at each step's stages and at its end. Once a step's iteration diverges, X is NaN.
void collocate(const LinearFlows& flows, Output stages, Output ends);

}  // namespace lieopt
