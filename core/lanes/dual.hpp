// Dual numbers. A kernel that runs on them also carries a change of its input to its output.

#pragma once

#include "lanes/pack.hpp"

namespace lieopt {

struct Dual {
    Pack value, change;

    Dual() = default;
    explicit Dual(const Pack& value, const Pack& change = {}) : value(value), change(change) {}

    friend Dual operator+(const Dual& a, const Dual& b) {
        return Dual(a.value + b.value, a.change + b.change);
    }
    friend Dual operator-(const Dual& a, const Dual& b) {
        return Dual(a.value - b.value, a.change - b.change);
    }
    friend Dual operator*(const Dual& a, const Dual& b) {
        return Dual(a.value * b.value, a.value * b.change + a.change * b.value);
    }
    friend Dual operator/(const Dual& a, const Dual& b) {
        const Pack inverse = 1.0 / b.value, quotient = a.value * inverse;
        return Dual(quotient, (a.change - quotient * b.change) * inverse);
    }
    friend Dual operator+(const Dual& a, const Pack& b) { return Dual(a.value + b, a.change); }
    friend Dual operator*(const Pack& a, const Dual& b) { return Dual(a * b.value, a * b.change); }
    friend Dual operator-(const Dual& a) { return Dual(-a.value, -a.change); }
    friend Dual sqrt(const Dual& a) {
        const Pack root = sqrt(a.value);
        return Dual(root, 0.5 * a.change / root);
    }
    Dual& operator+=(const Dual& other) { return *this = *this + other; }
    Dual& operator-=(const Dual& other) { return *this = *this - other; }
};

inline const Pack& value_of(const Dual& x) { return x.value; }

inline Dual broadcast(const Dual& x, Index lane) { return Dual(x.value[lane], x.change[lane]); }

inline Dual total(const Dual& x) { return Dual(x.value.sum(), x.change.sum()); }

}  // namespace lieopt
