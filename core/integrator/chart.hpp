// A retraction τ as the integrator's step needs it. Each lane holds one point of the step.

#pragma once

#include "groups/algebra.hpp"

namespace lieopt {

template <class Number>
class Chart {
  public:
    using Coordinates = Vector<Number>;

    explicit Chart(const Algebra& algebra)
        : algebra_(algebra), element_(algebra.shape), inverse_(algebra.shape) {}
    Chart(const Chart&) = delete;
    Chart& operator=(const Chart&) = delete;
    virtual ~Chart() = default;

    /// Prepare the other methods for θ. It returns false if θ is beyond the chart's reach in any
    /// of the first `points` lanes.
    virtual bool expand(const Coordinates& theta, Index points) = 0;

    /// Set the `element` τ(θ) and its `inverse`.
    virtual void set_elements() = 0;
    const Matrix<Number>& element() const { return element_; }
    const Matrix<Number>& inverse() const { return inverse_; }

    /// Apply Ad* of τ(θ), or of its inverse.
    virtual void conjugate_dual(Coordinates& mu, bool inverted) = 0;

    /// Apply the dual of the differential in the body frame.
    virtual void body_dual(Coordinates& mu) = 0;

    /// Move p towards dτ* p = wanted.
    virtual void pull_back(const Coordinates& wanted, Coordinates& p) = 0;

    /// After `pull`, move the slopes K towards dτ K = velocity, and set `rates` to ∇_θ p·dτ K.
    virtual void push(const Coordinates& velocity, const Coordinates& p, Coordinates& slopes,
                      Coordinates& rates) = 0;

  protected:
    const Algebra& algebra_;
    Matrix<Number> element_, inverse_;
};

}  // namespace lieopt
