// The sweeps of a model along a chain. A stage is assembled just before it is eliminated, so its
// Hessian never leaves the cache, and other threads assemble while one eliminates.
#pragma once

#include "flows/derivatives.hpp"
#include "stages/chain.hpp"
#include "stages/model.hpp"

namespace lieopt {

/// The flow's `jacobians`; or else the pieces at which its derivatives are to be taken on the way.
struct Flows {
    Input jacobians;
    const Linearisation* at;
    Input shares;  ///< The share of the flow's curvature that each stage's Hessian takes.
};

/// Factorise from node `stop` back. It returns the node reached: 0, unless a pivot is not positive.
Index factorise(const Chain& chain, const Model& model, Flows flows, LinearTerms linear,
                Index stop);

/// Put other linear terms into a whole factorisation.
void substitute(const Chain& chain, const Model& model, LinearTerms linear);

/// The cost from the first node on, with the boundary's cost, as a form in (1, copy, x).
void first_form(const Chain& chain, const Model& model, Input estimates, double* form);

/// The Hessian in w of the cost from one stage on.
void own_hessian(const Chain& chain, const Model& model, Flows flows, LinearTerms linear,
                 Index stage, Rows<> result);

}  // namespace lieopt
