// The chart of so(3), su(2), se(2) and their like, where ad³ = λ ad with λ = ½ tr ad².
//
// There [x, y] = B(x × y), and a τ that commutes with conjugation is a Cayley map of θ/γ(λ). With
// D = γ² − λ/4 and E = γ − 2λγ′,
//
//     Ad_τ = 1 + (γ ad + ad²/2)/D,    dτ = (E + ad/2 + 2γ′ ad²)/D,
//     dτ⁻¹ = γ − ad/2 + c (ad² − λ),    c = (¼ − 2γγ′)/E.
//
// So the steps keep the group and the momenta to rounding, however γ is rounded.

#pragma once

#include <array>
#include <memory>

#include "integrator/chart.hpp"

namespace lieopt {

struct Rodrigues {
    std::array<double, 9> bracket;  ///< The matrix B of the bracket.
    std::array<double, 9> killing;  ///< The quadratic form λ.
    bool spinor;                    ///< Whether the matrices have X² = λ/4, and not X³ = λX.
    std::vector<double> series;     ///< The coefficients of γ(λ), in falling degree.
    double low, high;               ///< The range of λ in which the series holds.
};

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Rodrigues& form);

}  // namespace lieopt
