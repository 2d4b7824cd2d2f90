#include "integrator/fraction.hpp"

#include <limits>

#include "integrator/factors.hpp"
#include "lanes/dual.hpp"

namespace lieopt {
namespace {

constexpr int root_steps = 7;  // Newton steps for a determinant's root; enough for a phase of 1

/// The chart τ = q(X)⁻¹p(X).
template <class Number>
class FractionChart final : public QuotientChart<Number> {
    using Base = QuotientChart<Number>;
    using Base::algebra_, Base::form_, Base::powers_, Base::over_p_, Base::over_q_;
    using Base::momentum_, Base::result_, Base::found_, Base::sandwich;
    using typename Base::Coordinates, typename Base::Square;

  public:
    FractionChart(const Algebra& algebra, const Fraction& form)
        : Base(algebra, form),
          rows_(form.degree(), Square(algebra.shape)),
          in_powers_(form.degree() + 1, Square(algebra.shape)),
          slope_(algebra.shape),
          first_(algebra.shape),
          second_(algebra.shape) {}

    bool expand(const Coordinates& theta, Index points) override {
        points_ = points;
        algebra_.hat.apply(theta, this->x().numbers);
        if (!this->divide(points)) return false;
        for (Index a = 0; a < form_.degree(); ++a) rows_[a].combine(form_.bezoutian[a], powers_);
        return true;
    }

    void set_elements() override {
        if (!form_.special) return;
        const Complex<Number> scale = inverse_root(), back = scale.inverse();
        for (Index row = 0; row < algebra_.shape.n; ++row) {
            this->element_.scale_row(row, scale);
            this->inverse_.scale_row(row, back);
        }
    }

    void body_dual(Coordinates& mu) override {
        algebra_.momentum_hat.apply(mu, momentum_.numbers);
        set_differential(over_q_, momentum_, over_p_);
        algebra_.momentum_vee.apply(result_.numbers, mu);
    }

    void pull_back(const Coordinates& wanted, Coordinates& p) override {
        algebra_.momentum_hat.apply(p, momentum_.numbers);
        set_differential(over_p_, momentum_, over_q_);
        algebra_.momentum_vee.apply(result_.numbers, found_);
        this->correct(p, wanted);
    }

    void push(const Coordinates& velocity, const Coordinates& p, Coordinates& slopes,
              Coordinates& rates) override {
        algebra_.momentum_hat.apply(p, momentum_.numbers);
        algebra_.hat.apply(slopes, slope_.numbers);
        set_differential(over_q_, slope_, over_p_);
        algebra_.vee.apply(result_.numbers, found_);
        this->correct(slopes, velocity);
        algebra_.momentum_vee.apply(gradient().numbers, rates);
    }

  private:
    /// det^(−1/n), on the branch that is near 1. It is NaN if Newton's method does not converge.
    Complex<Number> inverse_root() const {
        const Index n = algebra_.shape.n;
        Complex<Number> root{Number(1.0), Number()}, excess;
        for (int step = 0; step < root_steps; ++step) {
            excess = this->determinant_;
            for (Index k = 0; k < n; ++k) excess = excess * root;
            excess = excess.inverse();
            excess.real += Number(-1.0);
            const double share = 1.0 / double(n);
            root = root * Complex<Number>{share * excess.real + Pack(1.0), share * excess.imag};
        }
        for (Index lane = 0; lane < points_; ++lane) {
            if (!(value_of(excess.norm())[lane] < std::numeric_limits<double>::epsilon())) {
                root.real = Number(std::numeric_limits<double>::quiet_NaN());
            }
        }
        return root;
    }

    /// left (Σ bezoutian[a][b] Xᵃ Y Xᵇ) right: dτ between q⁻¹ and p⁻¹, and reversed, its dual.
    void set_differential(const Square& left, const Square& y, const Square& right) {
        if (form_.degree() == 1 && form_.bezoutian[0][0] == 1) {
            return sandwich(left, y, right, result_);
        }
        multiply(y, rows_[0], second_);
        for (Index a = 1; a < form_.degree(); ++a) {
            multiply(powers_[a], y, first_);
            multiply(first_, rows_[a], second_, Result::add);
        }
        sandwich(left, second_, right, result_);
    }

    /// The gradient in X of Re tr(M dτ K), through each power of X. It follows `set_differential`.
    const Square& gradient() {
        const Index degree = form_.degree();
        sandwich(result_, momentum_, over_q_, first_);
        sandwich(over_p_, momentum_, result_, second_);
        for (Index k = 1; k <= degree; ++k) {
            in_powers_[k].blend(Pack(-form_.below[k]), first_, Pack(-form_.above[k]), second_);
        }
        if (degree > 1) sandwich(over_p_, momentum_, over_q_, first_);
        for (Index k = 1; k < degree; ++k) {
            multiply(slope_, rows_[k], second_);
            multiply(second_, first_, in_powers_[k], Result::add);
            multiply(first_, rows_[k], second_);
            multiply(second_, slope_, in_powers_[k], Result::add);
        }
        for (Index k = degree; k > 1; --k) {
            multiply(in_powers_[k], powers_[k - 1], in_powers_[1], Result::add);
            multiply(this->x(), in_powers_[k], in_powers_[k - 1], Result::add);
        }
        return in_powers_[1];
    }

    std::vector<Square> rows_;       ///< Σ bezoutian[a][b] Xᵇ, for each a.
    std::vector<Square> in_powers_;  ///< The gradient in each power of X.
    Square slope_, first_, second_;
    Index points_ = 0;
};

}  // namespace

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Fraction& form) {
    if (form.factored) return std::make_unique<FactorsChart<Number>>(algebra, form);
    return std::make_unique<FractionChart<Number>>(algebra, form);
}

template std::unique_ptr<Chart<Pack>> make_chart(const Algebra&, const Fraction&);
template std::unique_ptr<Chart<Dual>> make_chart(const Algebra&, const Fraction&);

}  // namespace lieopt
