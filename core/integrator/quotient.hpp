// What the charts of a whole fraction and of its factors share.
//
// A momentum μ stands as the matrix M with μ·y = Re tr(M Y). Since dτ is near 1, the defect of an
// equation for p or for K serves as its correction.

#pragma once

#include <cmath>

#include "integrator/fraction.hpp"

namespace lieopt {

template <class Number>
class QuotientChart : public Chart<Number> {
  public:
    using Coordinates = Vector<Number>;
    using Square = Matrix<Number>;

    QuotientChart(const Algebra& algebra, const Fraction& form)
        : Chart<Number>(algebra),
          form_(form),
          powers_(form.degree() + 1, Square::identity(algebra.shape)),
          over_p_(algebra.shape),
          over_q_(algebra.shape),
          momentum_(algebra.shape),
          result_(algebra.shape),
          found_(algebra.dim),
          p_(algebra.shape),
          q_(algebra.shape),
          between_(algebra.shape) {}

    void conjugate_dual(Coordinates& mu, bool inverted) override {
        const Square &ahead = this->element_, &behind = this->inverse_;
        this->algebra_.momentum_hat.apply(mu, momentum_.numbers);
        sandwich(inverted ? ahead : behind, momentum_, inverted ? behind : ahead, result_);
        this->algebra_.momentum_vee.apply(result_.numbers, mu);
    }

  protected:
    Square& x() { return powers_[1]; }

    /// From X, set its powers, the inverses of p and q, the fraction and its inverse.
    bool divide(Index points) {
        for (Index k = 2; k <= form_.degree(); ++k) multiply(powers_[k - 1], x(), powers_[k]);
        if (!is_within_reach(points)) return false;
        p_.combine(form_.above, powers_);
        q_.combine(form_.below, powers_);
        between_.numbers = p_.numbers;
        determinant_ = invert(between_, over_p_);
        between_.numbers = q_.numbers;
        determinant_ = determinant_ * invert(between_, over_q_).inverse();
        multiply(over_q_, p_, this->element_);
        multiply(over_p_, q_, this->inverse_);
        return true;
    }

    void sandwich(const Square& left, const Square& middle, const Square& right, Square& result) {
        multiply(left, middle, between_);
        multiply(between_, right, result);
    }

    void correct(Coordinates& unknown, const Coordinates& wanted) const {
        for (Index a = 0; a < this->algebra_.dim; ++a) unknown[a] += wanted[a] - found_[a];
    }

    const Fraction& form_;
    std::vector<Square> powers_;
    Complex<Number> determinant_;
    Square over_p_, over_q_, momentum_, result_;
    Coordinates found_;

  private:
    /// Whether X is within the fraction's radius. The highest power of X shows the error better
    /// than the first, in which a translation counts fully.
    bool is_within_reach(Index points) const {
        if (std::isinf(form_.radius)) return true;
        const Pack first = powers_[1].squares(), last = powers_.back().squares();
        const Pack room = form_.degree() == 1
                              ? form_.radius * form_.radius - first
                              : std::pow(form_.radius, 2 * form_.degree() - 2) * first - last;
        for (Index lane = 0; lane < points; ++lane) {
            if (room[lane] < 0) return false;
        }
        return true;
    }

    Square p_, q_, between_;
};

}  // namespace lieopt
