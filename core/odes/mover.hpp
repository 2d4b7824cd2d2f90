// A retraction as the stages of an explicit method need it: one point at a time.

#pragma once

#include "integrator/march.hpp"

namespace lieopt {

/// Moves elements by the compiled charts of a retraction τ.
class Mover {
  public:
    /// In the `body` frame g moves to gτ(θ), and otherwise to τ(θ)g.
    Mover(const Algebra& algebra, std::vector<Retraction> forms, bool body);

    /// Write g moved by τ(θ). It returns false if θ is beyond the reach of every chart.
    bool move(const double* theta, const double* g, double* result);

    /// Replace a velocity ξ by the rate of θ that gives it, at the θ of the last move.
    void correct(double* xi);

  private:
    void set_differential();

    const Algebra& algebra_;
    std::vector<Retraction> forms_;
    std::vector<std::unique_ptr<Chart<Pack>>> charts_;
    Chart<Pack>* chart_ = nullptr;
    bool body_;
    Vector<Pack> coordinates_;
    Matrix<Pack> element_, product_;
    std::vector<std::vector<double>> rows_;  ///< The rows of dτ, each followed by its entry of ξ.
};

}  // namespace lieopt
