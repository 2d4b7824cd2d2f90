// The chart that is a product of fractions, one for each coordinate.

#pragma once

#include "integrator/quotient.hpp"

namespace lieopt {

template <class Number>
class FactorsChart final : public QuotientChart<Number> {
    using Base = QuotientChart<Number>;
    using Base::algebra_, Base::element_, Base::inverse_, Base::momentum_, Base::result_;
    using Base::found_, Base::sandwich;
    using typename Base::Coordinates, typename Base::Square;

  public:
    FactorsChart(const Algebra& algebra, const Fraction& form)
        : Base(algebra, form),
          axes_(algebra.dim, Square(algebra.shape)),
          ahead_(algebra.shape),
          behind_(algebra.shape),
          axis_(algebra.shape),
          sum_(algebra.shape) {}

    bool expand(const Coordinates& theta, Index points) override {
        for (Square* product : {&ahead_, &behind_}) {
            product->clear();
            product->add_identity(1.0);
        }
        for (Index a = algebra_.dim - 1; a >= 0; --a) {
            axis_.clear();
            for (const auto& entry : algebra_.basis.row(a)) {
                axis_.numbers[entry.column] = Number(entry.value);
            }
            sandwich(ahead_, axis_, behind_, axes_[a]);
            this->x().blend(theta[a], axis_, Number(), axis_);
            if (!this->divide(points)) return false;
            multiply(ahead_, element_, result_);
            std::swap(ahead_, result_);
            multiply(inverse_, behind_, result_);
            std::swap(behind_, result_);
        }
        std::swap(element_, ahead_);
        std::swap(inverse_, behind_);
        return true;
    }

    void set_elements() override {}

    void body_dual(Coordinates& mu) override {
        algebra_.momentum_hat.apply(mu, momentum_.numbers);
        sandwich(element_, momentum_, inverse_, result_);
        for (Index a = 0; a < algebra_.dim; ++a) mu[a] = trace(result_, axes_[a]);
    }

    void pull_back(const Coordinates& wanted, Coordinates& p) override {
        algebra_.momentum_hat.apply(p, momentum_.numbers);
        for (Index a = 0; a < algebra_.dim; ++a) found_[a] = trace(momentum_, axes_[a]);
        this->correct(p, wanted);
    }

    void push(const Coordinates& velocity, const Coordinates& p, Coordinates& slopes,
              Coordinates& rates) override {
        algebra_.momentum_hat.apply(p, momentum_.numbers);
        sum_.clear();
        for (Index a = 0; a < algebra_.dim; ++a) {  // a factor turns the axes to its right
            sum_.blend(Number(1.0), sum_, slopes[a], axes_[a]);
            multiply(sum_, momentum_, ahead_);
            multiply(momentum_, sum_, behind_);
            rates[a] = trace(ahead_, axes_[a]) - trace(behind_, axes_[a]);
        }
        algebra_.vee.apply(sum_.numbers, found_);
        this->correct(slopes, velocity);
    }

  private:
    /// Re tr(left·right)
    static Number trace(const Square& left, const Square& right) {
        Number sum;
        for (Index i = 0; i < left.shape.n; ++i) {
            for (Index j = 0; j < left.shape.n; ++j) sum += (left(i, j) * right(j, i)).real;
        }
        return sum;
    }

    std::vector<Square> axes_;  ///< Each basis matrix, as the later factors turn it.
    Square ahead_, behind_, axis_, sum_;
};

}  // namespace lieopt
