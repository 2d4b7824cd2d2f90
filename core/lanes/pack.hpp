// Eight numbers that are worked on at once, in vector registers.
//
// The matrices here are too small to fill a register themselves. So a kernel is written for one
// matrix, and each lane of a pack holds another: a piece of a curve, or a node of a step.

#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstddef>
#include <vector>

namespace lieopt {

using Index = std::ptrdiff_t;

constexpr Index lane_count = 8;

/// The least multiple of the number of lanes that holds `count` numbers.
constexpr Index padded(Index count) { return (count + lane_count - 1) / lane_count * lane_count; }

class Pack {
    using Lanes = Eigen::Array<double, lane_count, 1>;

  public:
    Pack() : lanes_(Lanes::Zero()) {}
    Pack(double number) : lanes_(Lanes::Constant(number)) {}

    // A compiler's own copy may move half a register at a time, which stalls the next whole load.
    Pack(const Pack& other) : lanes_(Eigen::Map<const Lanes>(other.lanes_.data())) {}
    Pack& operator=(const Pack& other) {
        other.store(lanes_.data());
        return *this;
    }

    static Pack load(const double* numbers) { return of(Eigen::Map<const Lanes>(numbers)); }
    void store(double* numbers) const { Eigen::Map<Lanes>{numbers} = lanes_; }

    /// The first `count` lanes of `head`, and the others of `tail`. Both must be finite.
    static Pack spliced(const Pack& head, Index count, const Pack& tail) {
        static constexpr double steps[2 * lane_count] = {1, 1, 1, 1, 1, 1, 1, 1};
        const Pack chosen = load(steps + lane_count - std::min(count, lane_count));
        return chosen * head + (1.0 - chosen) * tail;
    }

    double& operator[](Index lane) { return lanes_[lane]; }
    const double& operator[](Index lane) const { return lanes_[lane]; }
    double sum() const { return lanes_.sum(); }
    double max() const { return lanes_.maxCoeff(); }

    friend Pack operator+(const Pack& a, const Pack& b) { return of(a.lanes_ + b.lanes_); }
    friend Pack operator-(const Pack& a, const Pack& b) { return of(a.lanes_ - b.lanes_); }
    friend Pack operator*(const Pack& a, const Pack& b) { return of(a.lanes_ * b.lanes_); }
    friend Pack operator/(const Pack& a, const Pack& b) { return of(a.lanes_ / b.lanes_); }
    friend Pack operator-(const Pack& a) { return of(-a.lanes_); }
    friend Pack sqrt(const Pack& a) { return of(a.lanes_.sqrt()); }
    Pack& operator+=(const Pack& other) { return *this = *this + other; }
    Pack& operator-=(const Pack& other) { return *this = *this - other; }

  private:
    template <class Expression>
    static Pack of(const Expression& expression) {
        return Pack(expression);
    }

    template <class Expression>
    explicit Pack(const Eigen::ArrayBase<Expression>& expression) : lanes_(expression) {}

    Lanes lanes_;
};

inline const Pack& value_of(const Pack& x) { return x; }

/// One lane's number, in every lane.
inline Pack broadcast(const Pack& x, Index lane) { return x[lane]; }

/// The sum of the lanes, in every lane.
inline Pack total(const Pack& x) { return x.sum(); }

/// Transpose a square of eight by eight numbers, whose rows are a stride apart.
inline void transpose_square(const double* source, Index source_stride, double* result,
                             Index result_stride) {
    namespace simd = Eigen::internal;
    using Register = simd::packet_traits<double>::type;
    constexpr Index side = simd::packet_traits<double>::size;
    for (Index i = 0; i < lane_count; i += side) {
        for (Index j = 0; j < lane_count; j += side) {
            simd::PacketBlock<Register> rows;
            for (Index k = 0; k < side; ++k) {
                rows.packet[k] = simd::ploadu<Register>(source + (i + k) * source_stride + j);
            }
            simd::ptranspose(rows);
            for (Index k = 0; k < side; ++k) {
                simd::pstoreu(result + (j + k) * result_stride + i, rows.packet[k]);
            }
        }
    }
}

/// Coordinates in a Lie algebra or in its dual.
template <class Number>
using Vector = std::vector<Number>;

/// A complex number, whose parts are packs.
template <class Number>
struct Complex {
    Number real, imag;

    Number norm() const { return real * real + imag * imag; }
    Complex inverse() const {
        const Number scale = Number(1.0) / norm();
        return {real * scale, -(imag * scale)};
    }
    friend Complex operator*(const Complex& a, const Complex& b) {
        return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
    }
};

}  // namespace lieopt
