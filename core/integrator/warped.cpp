#include "integrator/warped.hpp"

#include "lanes/dual.hpp"

namespace lieopt {
namespace {

/// Evaluate each polynomial, in four independent sums whose latencies overlap.
template <class Number>
void evaluate(const std::vector<std::vector<double>>& polynomials, const Vector<Number>& monomials,
              Vector<Number>& values) {
    for (Index k = 0; k < std::ssize(polynomials); ++k) {
        const std::vector<double>& own = polynomials[k];
        Number a, b, c, d;
        Index m = 0;
        for (; m + 4 <= std::ssize(own); m += 4) {
            a += own[m] * monomials[m];
            b += own[m + 1] * monomials[m + 1];
            c += own[m + 2] * monomials[m + 2];
            d += own[m + 3] * monomials[m + 3];
        }
        for (; m < std::ssize(own); ++m) a += own[m] * monomials[m];
        values[k] = (a + b) + (c + d);
    }
}

/// The chart exp(φ), by the chain rule through φ = θ + P(θ), whose Jacobian is J.
template <class Number>
class WarpedChart final : public Chart<Number> {
    using Coordinates = Vector<Number>;

  public:
    WarpedChart(const Algebra& algebra, const Warped& form)
        : Chart<Number>(algebra),
          form_(form),
          d_(algebra.dim),
          inner_(std::visit([&](const auto& each) { return make_chart<Number>(algebra, each); },
                            form.exponential)),
          monomials_(form.parents.size()),
          changes_(form.slopes[0].size()),
          u_(d_),
          phi_(d_),
          wanted_(d_),
          spare_(d_),
          jacobian_({d_, 1}),
          inverse_jacobian_({d_, 1}),
          curvature_({d_, 1}) {
        monomials_[0] = Number(1.0);
    }

    bool expand(const Coordinates& theta, Index points) override {
        Pack size;
        for (Index a = 0; a < d_; ++a) {
            u_[a] = Pack(form_.scales[a]) * theta[a];
            size += value_of(u_[a]) * value_of(u_[a]);
        }
        for (Index lane = 0; lane < points; ++lane) {
            if (!(size[lane] <= 1)) return false;
        }
        for (Index m = 1; m < std::ssize(monomials_); ++m) {
            monomials_[m] = monomials_[form_.parents[m]] * u_[form_.factors[m]];
        }
        evaluate(form_.values, monomials_, phi_);
        for (Index a = 0; a < d_; ++a) phi_[a] += theta[a];
        evaluate(form_.slopes, monomials_, jacobian_.numbers);
        jacobian_.add_identity(1.0);
        curvature_.numbers = jacobian_.numbers;
        invert(curvature_, inverse_jacobian_);
        return inner_->expand(phi_, points);
    }

    void set_elements() override {
        inner_->set_elements();
        this->element_.numbers = inner_->element().numbers;
        this->inverse_.numbers = inner_->inverse().numbers;
    }

    void conjugate_dual(Coordinates& mu, bool inverted) override {
        inner_->conjugate_dual(mu, inverted);
    }

    void body_dual(Coordinates& mu) override {
        inner_->body_dual(mu);
        apply(jacobian_, true, mu);
    }

    void pull_back(const Coordinates& wanted, Coordinates& p) override {
        wanted_ = wanted;
        apply(inverse_jacobian_, true, wanted_);
        inner_->pull_back(wanted_, p);
    }

    void push(const Coordinates& velocity, const Coordinates& p, Coordinates& slopes,
              Coordinates& rates) override {
        apply(jacobian_, false, slopes);
        inner_->push(velocity, p, slopes, rates);
        apply(inverse_jacobian_, false, slopes);
        apply(jacobian_, true, rates);
        set_curvature(slopes);
        phi_ = wanted_;
        apply(curvature_, true, phi_);
        for (Index a = 0; a < d_; ++a) rates[a] += phi_[a];
    }

  private:
    /// The change of J along a `direction` of θ.
    void set_curvature(const Coordinates& direction) {
        for (Index a = 0; a < d_; ++a) spare_[a] = Pack(form_.scales[a]) * direction[a];
        for (Index m = 1; m < std::ssize(changes_); ++m) {
            const Index parent = form_.parents[m], a = form_.factors[m];
            changes_[m] = changes_[parent] * u_[a] + monomials_[parent] * spare_[a];
        }
        evaluate(form_.slopes, changes_, curvature_.numbers);
    }

    void apply(const Matrix<Number>& matrix, bool transposed, Coordinates& x) {
        for (Index a = 0; a < d_; ++a) {
            spare_[a] = Number();
            for (Index b = 0; b < d_; ++b) {
                spare_[a] += matrix.numbers[transposed ? b * d_ + a : a * d_ + b] * x[b];
            }
        }
        x = spare_;
    }

    const Warped& form_;
    Index d_;
    std::unique_ptr<Chart<Number>> inner_;
    Coordinates monomials_, changes_, u_, phi_, wanted_, spare_;
    Matrix<Number> jacobian_, inverse_jacobian_, curvature_;
};

}  // namespace

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Warped& form) {
    return std::make_unique<WarpedChart<Number>>(algebra, form);
}

template std::unique_ptr<Chart<Pack>> make_chart(const Algebra&, const Warped&);
template std::unique_ptr<Chart<Dual>> make_chart(const Algebra&, const Warped&);

}  // namespace lieopt
