// A quadratic model along a chain of stages, as a sum of what each term of a problem adds.
#pragma once

#include <cstdint>
#include <span>

#include "lanes/rows.hpp"
#include "lanes/stack.hpp"

namespace lieopt {

/// Which of a term's samples lie in each stage.
class Owners {
  public:
    /// One sample in each of the first `count` stages.
    explicit Owners(Index count) : count_(count) {}
    Owners(Stack<const std::int64_t> stages, Index stage_count);

    /// The number of samples in a stage.
    Index count(Index stage) const {
        if (!bounds_.empty()) return bounds_[stage + 1] - bounds_[stage];
        return Index(first_ <= stage && stage < first_ + count_);
    }
    Index sample(Index stage, Index rank) const {
        return bounds_.empty() ? stage - first_ : order_[bounds_[stage] + rank];
    }

  private:
    Index count_, first_ = 0;
    std::vector<Index> bounds_, order_;  ///< Empty if consecutive stages have one sample each.
};

/// A matrix for each sample, whose columns are the first `width` unknowns of its stage.
struct Sampling {
    Owners owners;
    Input matrices;  ///< If there is only one, all samples share it.
    Index height, width;

    const double* of(Index stage, Index rank) const {
        return matrices[matrices.count == 1 ? 0 : owners.sample(stage, rank)];
    }
};

/// A part of the Hessian: the matrices themselves, or else each leftᵀ·right.
struct Summand {
    Sampling left;
    Input right;
    Input factors;  ///< An optional scalar factor for each stage.
};

/// The Jacobian of some rows, of which the first is row `offset` of the whole model.
struct Constraint {
    Sampling jacobians;
    Index offset;
};

/// The boundary's rows, which come last. Their columns are the last state and then the first.
struct Ends {
    Input jacobian, curvature;
    Index offset;
};

/// With J the rows' Jacobian, the Hessian is Σ summands + Jᵀ·diag(1/compliances)·J.
struct Model {
    Index count, state, size;  ///< The number of pieces, and the lengths of x and z.
    std::vector<Summand> summands;
    std::vector<Constraint> constraints;
    Ends ends;
    Input compliances;
};

/// The gradient is `gradients` + Jᵀ·estimates, where `estimates` are the rows' first-order
/// multiplier estimates. The next x is the flow's Jacobian times z, plus a defect.
struct LinearTerms {
    Input gradients;  ///< If absent, the gradients are 0.
    Input estimates, defects;
};

/// One thread's workspace for summing the terms of a stage.
class Assembly {
  public:
    explicit Assembly(const Model& model);

    /// Add to the lower triangle of a stage's Hessian.
    void add_hessian(Index stage, double* hessian);
    void set_gradient(Index stage, LinearTerms linear, double* gradient) const;

  private:
    template <class Right>
    void add_product(const Sampling& left, Index stage, const Right& right, double* hessian);

    const Model& model_;
    RowStorage<> right_, product_;
    std::vector<double> left_;
};

/// Add the boundary's Hessian and gradient to a form in (1, first state, last state).
void add_end_form(const Model& model, Input estimates, double* form);

/// The changes of all the rows, when each stage's z changes by its row of `moves`.
void row_changes(const Model& model, Input moves, double* changes);

}  // namespace lieopt
