// Retractions that are made of the matrix fraction q(X)⁻¹p(X), in any group.

#pragma once

#include <memory>

#include "integrator/chart.hpp"

namespace lieopt {

struct Fraction {
    std::vector<double> above, below;  ///< p and q, in rising degree.
    /// (p(x)q(y) − q(x)p(y))/(x − y), which gives q (Dτ Y) q = Σ bezoutian[a][b] Xᵃ Y Xᵇ.
    std::vector<std::vector<double>> bezoutian;
    double radius;  ///< The size of X up to which the fraction is τ.
    bool special;   ///< Whether τ is divided by a root of its determinant.
    bool factored;  ///< Whether τ is a product of such fractions, one for each coordinate.

    Index degree() const { return std::ssize(above) - 1; }
};

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Fraction& form);

}  // namespace lieopt
