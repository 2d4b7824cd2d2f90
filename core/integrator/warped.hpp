// Any smooth retraction, as the exponential of a polynomial: τ(θ) = exp(θ + P(θ)).
//
// The polynomial is fitted to τ in a ball. Whatever its error, this is itself a retraction with
// exact derivatives, so the steps keep the group and the momenta to rounding.

#pragma once

#include <variant>

#include "integrator/fraction.hpp"
#include "integrator/rodrigues.hpp"

namespace lieopt {

struct Warped {
    std::variant<Rodrigues, Fraction> exponential;
    std::vector<double> scales;  ///< The ball is that in which u = scales ∘ θ has length 1.
    /// Monomial 0 is 1, and each later one is an earlier one times a coordinate of u.
    std::vector<Index> parents, factors;
    /// The coefficients of each entry of P, and of its Jacobian in θ, in the first few monomials.
    std::vector<std::vector<double>> values, slopes;
};

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Warped& form);

}  // namespace lieopt
