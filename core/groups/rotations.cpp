#include "groups/rotations.hpp"

#include <Eigen/Geometry>
#include <cmath>

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

using Vector3 = Eigen::Vector3d;
using Matrix3 = Eigen::Matrix<double, 3, 3, Eigen::RowMajor>;
using Matrix4 = Eigen::Matrix<double, 4, 4, Eigen::RowMajor>;
using Matrix6 = Eigen::Matrix<double, 6, 6, Eigen::RowMajor>;
template <class Kind>
using View = Eigen::Map<Kind>;

constexpr double small = 1e-3;  // a squared angle below which four terms of a series are exact
constexpr double operations = 100;

Matrix3 cross_matrix(const Vector3& x) {
    return Matrix3{{0, -x.z(), x.y()}, {x.z(), 0, -x.x()}, {-x.y(), x.x(), 0}};
}

/// 1 + a x̂ + b x̂².
Matrix3 polynomial(const Vector3& x, double a, double b) {
    const Matrix3 cross = cross_matrix(x);
    return Matrix3::Identity() + a * cross + b * cross * cross;
}

/// sin θ/θ, (1 − cos θ)/θ² and (θ − sin θ)/θ³.
struct Sincs {
    double first, second, third;

    explicit Sincs(double square) {
        if (square < small) {
            second = 1.0 / 2 - square * (1.0 / 24 - square * (1.0 / 720 - square / 40320));
            third = 1.0 / 6 - square * (1.0 / 120 - square * (1.0 / 5040 - square / 362880));
            first = 1 - square * third;
        } else {
            const double angle = std::sqrt(square), sine = std::sin(angle / 2);
            first = std::sin(angle) / angle;
            second = 2 * sine * sine / square;
            third = (1 - first) / square;
        }
    }
};

/// β in dexp⁻¹ = 1 − ad/2 + β ad², and its slope in θ².
struct Cotangent {
    double beta, slope;

    explicit Cotangent(double square) {
        if (square < 30 * small) {
            const double tail = 1.0 / 30240 + square * (1.0 / 1209600 + square / 47900160);
            beta = 1.0 / 12 + square * (1.0 / 720 + square * tail);
            slope =
                1.0 / 720 + square * (1.0 / 15120 + square * (1.0 / 403200 + square / 11975040));
        } else {
            const double half = std::sqrt(square) / 2, ratio = half / std::tan(half);
            beta = (1 - ratio) / square;
            slope = ((square / 4 + ratio * ratio - ratio) / (2 * square) - beta) / square;
        }
    }
};

Vector3 turn_of(const Matrix3& g) {
    const Vector3 skew = Vector3(g(2, 1) - g(1, 2), g(0, 2) - g(2, 0), g(1, 0) - g(0, 1)) / 2;
    const double square = skew.squaredNorm(), cosine = (g.trace() - 1) / 2;
    if (cosine < -0.5) {  // near a half turn, only the symmetric part shows the axis
        const Matrix3 outer = (g + g.transpose()) / 2 - cosine * Matrix3::Identity();
        Index largest = 0;
        outer.diagonal().maxCoeff(&largest);
        const Vector3 axis = outer.row(largest);
        const double sign = axis.dot(skew) < -1e-15 ? -1 : 1;  // rounding must not pick the sign
        return sign * std::atan2(std::sqrt(square), cosine) * axis.normalized();
    }
    if (square < small / 10) {
        return (1 + square * (1.0 / 6 + square * (3.0 / 40 + square * 5 / 112))) * skew;
    }
    return std::atan2(std::sqrt(square), cosine) / std::sqrt(square) * skew;
}

std::pair<Matrix3, Matrix3> turn_derivatives(const Vector3& x, const Vector3& w) {
    const double square = x.squaredNorm(), along = x.dot(w);
    const auto [beta, slope] = Cotangent(square);
    const Matrix3 jacobian = polynomial(x, -0.5, beta);
    // Jᵀw = w + x × w/2 + β (x (x·w) − θ² w). These are its slopes in x.
    const Vector3 radial = 2 * slope * (along * x - square * w) - 2 * beta * w;
    const Matrix3 slopes = beta * along * Matrix3::Identity() - cross_matrix(w) / 2 +
                           radial * x.transpose() + beta * x * w.transpose();
    const Matrix3 hessian = slopes * jacobian;
    return {jacobian, (hessian + hessian.transpose()) / 2};
}

}  // namespace

void rigid_exp(Input twists, Output elements) {
    for_each(twists.count, operations, [&](Index i) {
        const Vector3 turn(twists[i]);
        const auto [first, second, third] = Sincs(turn.squaredNorm());
        if (twists.size == 3) {
            View<Matrix3>{elements[i]} = polynomial(turn, first, second);
            return;
        }
        View<Matrix4> g(elements[i]);
        g.topLeftCorner<3, 3>() = polynomial(turn, first, second);
        g.topRightCorner<3, 1>() = polynomial(turn, second, third) * Vector3(twists[i] + 3);
        g.row(3) = Eigen::RowVector4d::UnitW();
    });
}

void rigid_log(Input elements, Input origins, Translation translation, Output twists) {
    for_each(twists.count, operations, [&](Index i) {
        if (twists.size == 3) {
            const View<const Matrix3> g(elements[i]);
            View<Vector3>{twists[i]} =
                turn_of(origins ? Matrix3(g * Matrix3(origins[i]).transpose()) : g);
            return;
        }
        const View<const Matrix4> g(elements[i]);
        Matrix3 rotation = g.topLeftCorner<3, 3>();
        Vector3 shift = g.topRightCorner<3, 1>();
        if (origins) {
            const View<const Matrix4> origin(origins[i]);
            rotation *= origin.topLeftCorner<3, 3>().transpose();
            shift -= rotation * origin.topRightCorner<3, 1>();
        }
        const Vector3 turn = turn_of(rotation);
        if (translation == Translation::of_twist) {
            const Vector3 once = turn.cross(shift);
            shift += Cotangent(turn.squaredNorm()).beta * turn.cross(once) - once / 2;
        }
        View<Vector3>{twists[i]} = turn;
        View<Vector3>{twists[i] + 3} = shift;
    });
}

void log_derivatives(Input residuals, Input weights, Output jacobians, Output hessians) {
    for_each(residuals.count, operations, [&](Index i) {
        const auto [jacobian, hessian] =
            turn_derivatives(Vector3(residuals[i]), Vector3(weights[i]));
        if (residuals.size == 3) {
            View<Matrix3>{jacobians[i]} = jacobian;
            View<Matrix3>{hessians[i]} = hessian;
            return;
        }
        // A twist (ω, v) moves the displacement p by u + ω × u/2, where u = ω × p + v.
        const Vector3 p(residuals[i] + 3), w(weights[i] + 3);
        const Matrix3 outer = w * p.transpose() / 2, mixed = cross_matrix(w) / 2;
        const Matrix3 one = Matrix3::Identity(), zero = Matrix3::Zero();
        View<Matrix6>{jacobians[i]} << jacobian, zero, -cross_matrix(p), one;
        View<Matrix6>{hessians[i]} << hessian + outer + outer.transpose() - w.dot(p) * one, -mixed,
            mixed, zero;
    });
}

}  // namespace lieopt
