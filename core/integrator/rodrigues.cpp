#include "integrator/rodrigues.hpp"

#include "lanes/dual.hpp"

namespace lieopt {
namespace {

template <class Number>
struct Triple {
    Number x, y, z;

    static Triple of(const Vector<Number>& v) { return {v[0], v[1], v[2]}; }
    void store(Vector<Number>& v) const {
        v[0] = x;
        v[1] = y;
        v[2] = z;
    }

    Number dot(const Triple& b) const { return x * b.x + y * b.y + z * b.z; }
    Triple cross(const Triple& b) const {
        return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x};
    }
    Triple operator+(const Triple& b) const { return {x + b.x, y + b.y, z + b.z}; }
    friend Triple operator*(const Number& a, const Triple& b) {
        return {a * b.x, a * b.y, a * b.z};
    }
    friend Triple operator*(const std::array<double, 9>& m, const Triple& b) {
        return {m[0] * b.x + m[1] * b.y + m[2] * b.z, m[3] * b.x + m[4] * b.y + m[5] * b.z,
                m[6] * b.x + m[7] * b.y + m[8] * b.z};
    }
};

template <class Number>
class RodriguesChart final : public Chart<Number> {
    using Coordinates = Vector<Number>;
    using Axes = Triple<Number>;

  public:
    RodriguesChart(const Algebra& algebra, const Rodrigues& form)
        : Chart<Number>(algebra), form_(form), spare_(3), x_(algebra.shape), even_(algebra.shape) {}

    bool expand(const Coordinates& theta, Index points) override {
        theta_ = Axes::of(theta);
        const Number lambda = theta_.dot(form_.killing * theta_);
        Number gamma, slope, half_second;
        for (const double coefficient : form_.series) {  // Horner's rule, with two derivatives
            half_second = half_second * lambda + slope;
            slope = slope * lambda + gamma;
            gamma = gamma * lambda + Pack(coefficient);
        }
        lambda_ = lambda;
        gamma_ = gamma;
        slope_ = slope;
        second_ = 2.0 * half_second;
        over_d_ = Number(1.0) / (gamma * gamma - 0.25 * lambda);
        e_ = gamma - 2.0 * lambda * slope;
        for (Index lane = 0; lane < points; ++lane) {
            const double size = value_of(lambda_)[lane];
            if (!(form_.low <= size && size <= form_.high)) return false;
        }
        return true;
    }

    void set_elements() override {
        theta_.store(spare_);
        this->algebra_.hat.apply(spare_, x_.numbers);
        Number odd = gamma_ * over_d_, even = 0.5 * over_d_;
        if (form_.spinor) {
            odd = sqrt(over_d_);
            even = gamma_ * odd + Pack(-1.0);
            even_.clear();
            even_.add_identity(1.0);
        } else {
            multiply(x_, x_, even_);
        }
        this->element_.blend(even, even_, odd, x_);
        this->inverse_.blend(even, even_, -odd, x_);
        this->element_.add_identity(1.0);
        this->inverse_.add_identity(1.0);
    }

    void conjugate_dual(Coordinates& mu, bool inverted) override {
        const Number linear = (inverted ? -gamma_ : gamma_) * over_d_;
        dual_polynomial(Number(1.0), linear, 0.5 * over_d_, Axes::of(mu)).store(mu);
    }

    void body_dual(Coordinates& mu) override {
        dual_polynomial(e_ * over_d_, -0.5 * over_d_, 2.0 * slope_ * over_d_, Axes::of(mu))
            .store(mu);
    }

    void pull_back(const Coordinates& wanted, Coordinates& p) override {
        wanted_ = Axes::of(wanted);
        over_e_ = Number(1.0) / e_;
        c_ = (-2.0 * gamma_ * slope_ + Pack(0.25)) * over_e_;
        dual_polynomial(gamma_ - lambda_ * c_, Number(-0.5), c_, wanted_).store(p);
    }

    /// The rates are −∇_θ P·dτ⁻¹ velocity, where P = dτ* p is what `pull` was given.
    void push(const Coordinates& velocity, const Coordinates& /*p*/, Coordinates& slopes,
              Coordinates& rates) override {
        const Axes a = Axes::of(velocity), once = form_.bracket * theta_.cross(a);
        const Axes twice = form_.bracket * theta_.cross(once);
        ((gamma_ - lambda_ * c_) * a + Number(-0.5) * once + c_ * twice).store(slopes);

        const Number c_slope =
            (c_ * (slope_ + 2.0 * lambda_ * second_) - 2.0 * (slope_ * slope_ + gamma_ * second_)) *
            over_e_;
        const Number radial =
            (slope_ - c_ - lambda_ * c_slope) * wanted_.dot(a) + c_slope * wanted_.dot(twice);
        const Axes lowered = form_.bracket * wanted_;
        const Axes inner = lowered.cross(once) + (form_.bracket * lowered.cross(theta_)).cross(a);
        (Number(-0.5) * lowered.cross(a) + c_ * inner + (-2.0 * radial) * (form_.killing * theta_))
            .store(rates);
    }

  private:
    /// (a + b ad* + c ad*²) μ
    Axes dual_polynomial(const Number& a, const Number& b, const Number& c, const Axes& mu) const {
        const Axes once = (form_.bracket * mu).cross(theta_);
        return a * mu + (b * once + c * (form_.bracket * once).cross(theta_));
    }

    const Rodrigues& form_;
    Axes theta_, wanted_;
    Number lambda_, gamma_, slope_, second_, over_d_, e_, over_e_, c_;
    Coordinates spare_;
    Matrix<Number> x_, even_;
};

}  // namespace

template <class Number>
std::unique_ptr<Chart<Number>> make_chart(const Algebra& algebra, const Rodrigues& form) {
    return std::make_unique<RodriguesChart<Number>>(algebra, form);
}

template std::unique_ptr<Chart<Pack>> make_chart(const Algebra&, const Rodrigues&);
template std::unique_ptr<Chart<Dual>> make_chart(const Algebra&, const Rodrigues&);

}  // namespace lieopt
