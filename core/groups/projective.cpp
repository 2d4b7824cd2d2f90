#include "groups/projective.hpp"

#include <cmath>
#include <complex>

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

using Scalar = std::complex<double>;
using State = Eigen::VectorXcd;
using View = Eigen::Map<const State>;

constexpr double tiny = 1e-300;         // keeps 0/0 away
constexpr double least_overlap = 1e-4;  // derivatives treat any smaller overlap as this one
constexpr double least_square = 1e-12;  // below this squared distance, f′ and f″ are all rounding

View state_of(const double* numbers, Index n) {
    return {reinterpret_cast<const Scalar*>(numbers), n};
}

/// g·vector.
State applied(const double* g, const double* vector, Index n) {
    State result(n);
    for (Index i = 0; i < n; ++i) {
        result[i] = state_of(g + 2 * n * i, n).cwiseProduct(state_of(vector, n)).sum();
    }
    return result;
}

Scalar phase_of(Scalar overlap) { return (overlap + tiny) / std::abs(overlap + tiny); }

/// The vector at `state`, orthogonal to it, that points to `other` and is as long as the way there.
State toward(const State& state, const State& other) {
    const Scalar overlap = state.dot(other);
    const State across = other - overlap * state;
    const double sine = across.norm(), distance = 2 * std::atan2(sine, std::abs(overlap));
    return distance / (sine + tiny) * std::conj(phase_of(overlap)) * across;
}

/// The coordinates of (direction·state† − state·direction†)/2.
void set_generator(const Algebra& algebra, const State& state, const State& direction,
                   double* result) {
    const Index n = algebra.shape.n;
    std::fill_n(result, algebra.dim, 0.0);
    for (const auto& [coordinate, place, value] : algebra.vee.entries()) {
        const Index i = place / 2 / n, j = place / 2 % n;
        const Scalar entry =
            direction[i] * std::conj(state[j]) - state[i] * std::conj(direction[j]);
        result[coordinate] += value / 2 * (place % 2 == 0 ? entry.real() : entry.imag());
    }
}

}  // namespace

void Projective::residuals(Input g, Input targets, Output result) const {
    const Index n = algebra.shape.n;
    for_each(result.count, double(g.size), [&](Index i) {
        const State found = toward(state_of(targets[i], n), applied(g[i], frame[0], n));
        std::copy_n(reinterpret_cast<const double*>(found.data()), 2 * n, result[i]);
    });
}

void Projective::displacements(Input g, Input h, Output result) const {
    const Index n = algebra.shape.n;
    for_each(result.count, 10.0 * double(g.size), [&](Index i) {
        const State state = applied(g[i], frame[0], n);
        set_generator(algebra, state, toward(state, applied(h[i], frame[0], n)), result[i]);
    });
}

void Projective::tangents(Input g, Output result) const {
    const Index n = algebra.shape.n;
    for_each(result.count, 10.0 * double(result.size), [&](Index i) {
        const State state = applied(g[i], frame[0], n);
        for (Index a = 0; a < rank(); ++a) {
            set_generator(algebra, state, applied(g[i], frame[1 + a], n),
                          result[i] + a * algebra.dim);
        }
    });
}

// In the chart z = ψ/⟨φ|ψ⟩ − φ about the target φ, the residual is f(s) z, where s = |z|² and
// f = 2 arctan(√s)/√s.
void Projective::derivatives(Input g, Input targets, Input weights, Output jacobians,
                             Output hessians) const {
    const Index n = algebra.shape.n, r = rank();
    for_each(g.count, 4.0 * double(r * g.size), [&](Index i) {
        const State state = applied(g[i], frame[0], n);
        const View target = state_of(targets[i], n), w = state_of(weights[i], n);
        const Scalar overlap = target.dot(state);
        const Scalar scale = 1.0 / (phase_of(overlap) * std::max(std::abs(overlap), least_overlap));
        const State z = scale * (state - overlap * target);
        const double s = z.squaredNorm() + least_square, wz = w.dot(z).real();
        const double f = 2 * std::atan(std::sqrt(s)) / std::sqrt(s);
        const double f1 = (2 / (1 + s) - f) / s;                    // 2f′
        const double f2 = (-4 / ((1 + s) * (1 + s)) - 3 * f1) / s;  // 4f″

        std::vector<State> dz(r);
        std::vector<Scalar> along(r), pulled(r);
        std::vector<double> ds(r), curvature(r);
        for (Index a = 0; a < r; ++a) {
            const State push = scale / 2.0 * applied(g[i], frame[1 + a], n);
            along[a] = target.dot(push);
            dz[a] = push - along[a] * (z + target);
            const Scalar on_z = z.dot(dz[a]), on_w = w.dot(dz[a]);
            ds[a] = on_z.real();
            curvature[a] = f1 * on_w.real() + f2 * wz / 2 * ds[a];
            pulled[a] = f * on_w + f1 * wz * on_z;
            for (Index k = 0; k < n; ++k) {
                const Scalar slope = f * dz[a][k] + f1 * ds[a] * z[k];
                jacobians[i][2 * k * r + a] = slope.real();
                jacobians[i][(2 * k + 1) * r + a] = slope.imag();
            }
            // The chart's own second derivative is −along_a dz_b − along_b dz_a.
            for (Index b = 0; b <= a; ++b) {
                hessians[i][a * r + b] = hessians[i][b * r + a] =
                    ds[a] * curvature[b] + ds[b] * curvature[a] +
                    f1 * wz * dz[a].dot(dz[b]).real() -
                    (along[a] * pulled[b] + along[b] * pulled[a]).real();
            }
        }
    });
}

}  // namespace lieopt
