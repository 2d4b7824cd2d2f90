// The variational integrator's steps for a quadratic Lagrangian, one after another.
//
// A step is the stationarity of the Hamilton–Pontryagin sum (Bou-Rabee and Marsden, 2009). The
// curve is g = τ(θ)c, with θ = CK for the rule's chart C. With the impulses I of the loads,
//
//     dτ_θᵢ Kᵢ = hξᵢ,
//     bⱼ dτ*_θⱼ pⱼ = −Σ Cᵢⱼ qᵢ over all points,    qᵢ = dτ*_θᵢ Iᵢ + bᵢ ∇_θ pᵢ·dτ_θᵢ Kᵢ,
//     Ad*_τ(θ(1)) μ′ = Ad*_τ(θ(0)) μ + Σ Ad*_τ(θᵢ) Iᵢ,
//
// where I includes −μ′ at the end and μ at the start. A fixed-point iteration solves these.

#pragma once

#include <variant>

#include "integrator/loads.hpp"
#include "integrator/path.hpp"
#include "integrator/rule.hpp"
#include "integrator/warped.hpp"

namespace lieopt {

using Retraction = std::variant<Rodrigues, Fraction, Warped>;

struct Integrator {
    const Algebra& algebra;
    Rule rule;
    Mechanics mechanics;
};

/// Fill in the path from its first states. If it has `changes`, fill in those, without loads.
///
/// It returns the number of steps that all of the batch could take.
Index march(const Integrator& integrator, const Retraction& retraction, const Path& path,
            const Exchange* exchange);

}  // namespace lieopt
