// The Riccati recursion, which minimises a quadratic along a chain of stages in linear time.
//
// See Rao, Wright and Rawlings, J. Optim. Theory Appl. 99 (1998), for the recursion as a KKT solve.

#pragma once

#include "lanes/rows.hpp"
#include "lanes/sparse.hpp"

namespace lieopt {

/// A stage's vector is y = (1, copy, x, w).
///
/// The state x passes from stage to stage, and w is the stage's own. Where the ends are coupled, a
/// copy of the first state is carried along to meet the last. The model sees only z = (x, w).
struct Layout {
    Index copies;
    Index state;    ///< The length of x.
    Index flowing;  ///< The rows of the next x that the model gives. The others are a mere shift.
    Index size;     ///< The length of z.

    constexpr Index first() const { return 1 + copies; }
    constexpr Index carried() const { return first() + state; }
    constexpr Index length() const { return first() + size; }
    constexpr Index own() const { return size - state; }
    bool operator==(const Layout&) const = default;
};

/// The model of some consecutive stages, whose flows' Jacobians are already in `Factors`.
struct Blocks {
    Index first;
    Input hessians, gradients;
    Input defects;  ///< The defects of all the chain's stages, and not only of these.
};

/// What the recursion keeps of every stage.
struct Factors {
    Output flows;
    Output rules;   ///< Each unknown of w as a linear function of those before it, then its pivot.
    Output values;  ///< The lower triangle of the cost to go from each node, in (1, copy, x).
};

struct Chain {
    Layout layout;
    Sparse shift;  ///< The last rows of a stage's Jacobian are these, times the stage's `scales`.
    Input scales;
    Factors factors;

    Index count() const { return factors.flows.count; }

    void set_value(Index node, Table<> value) const;
    void get_value(Index node, Rows<> value) const;

    /// Eliminate w from node `stop` back. It returns the node that it reaches, which is the first
    /// of the `blocks` unless a pivot is not positive.
    Index sweep_back(const Blocks& blocks, Index stop) const;

    /// The Hessian in w of the cost from the first of the `blocks` on.
    void own_hessian(const Blocks& blocks, Rows<> result) const;

    /// Put another defect and other `slopes` in y into a stage's factors, once the later stages
    /// have theirs. It destroys the slopes, and needs `room` for (1, copy, x).
    void substitute(Index stage, const double* defect, double* slopes, double* room) const;

    /// Fill in each stage's z from `first` on, and the costates, given the `head` (1, copy) of y.
    /// Before stage `ruled` w is given; from there on, it follows its rule in `Factors`.
    void sweep_forward(const double* head, Input defects, Index first, Index ruled, Output moves,
                       Output costates) const;

    /// The logarithm of the product of all the pivots.
    double log_determinant() const;

    /// Read as a Gaussian, the factorisation is a Markov chain: each w is its rule's value, plus
    /// noise whose variance is the pivot's inverse. So the covariances of (copy, x) follow from the
    /// first node's by one sweep (Rauch, Tung and Striebel, AIAA Journal 3, 1965).
    void sweep_covariances(Output covariances) const;

    /// The covariance of `height` linear functions of a stage's y, whose `rows` it destroys.
    void covariance_of(Index stage, Input covariances, Rows<> rows, Index height,
                       double* result) const;
};

/// The (1, x) that minimises a quadratic `form` along the columns `free`, under a `ridge`.
/// It returns false unless the form is positive definite there.
bool lowest_state(Input form, Input free, double ridge, double* state);

}  // namespace lieopt
