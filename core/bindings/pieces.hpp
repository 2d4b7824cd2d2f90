// The pieces of a path, with the arrays that they refer to.

#pragma once

#include "bindings/arrays.hpp"
#include "flows/adjoints.hpp"

namespace lieopt {

/// A quadrature, from the points x, the values there, the moments and the ordered values.
inline Quadrature quadrature_of(Arrays& arrays, const nb::tuple& given) {
    require(given.size() == 4, "a quadrature must have four arrays");
    const Input values = arrays.input(given[1], "values", {any, any});
    require(bool(values), "a quadrature must have points and polynomials");
    return {arrays.input(given[0], "x", {values.count}), values,
            arrays.input(given[2], "moments", {values.size, values.count}),
            arrays.input(given[3], "ordered", {values.count * values.size, values.count})};
}

class BoundPieces {
    Arrays held_;

  public:
    Pieces pieces;

    BoundPieces(const Algebra& algebra, Object powers, Object controls, Object drift,
                Object coefficients, Object lengths)
        : pieces{algebra,
                 held_.input(powers, "powers", {any, any}),
                 held_.optional(controls, "controls", {any, algebra.dim}),
                 held_.optional(drift, "drift", {algebra.dim}),
                 {},
                 held_.input(lengths, "lengths", {any})} {
        require(pieces.powers && pieces.powers.size == pieces.size(), "powers must be square");
        const Dimensions shape{count(), pieces.size(), pieces.width()};
        pieces.coefficients = held_.input(coefficients, "coefficients", shape);
    }

    Index count() const { return pieces.lengths.count; }

    /// A new stack of the group's elements.
    const Array& elements(Arrays& arrays, const Dimensions& stack) const {
        const auto [n, parts] = pieces.algebra.shape;
        return arrays.make(stack, {n, n}, kind_of(parts));
    }

    Linearisation linearised(Arrays& arrays, const nb::tuple& quadrature, const nb::tuple& joints,
                             Index parameters) const {
        require(joints.size() == 4, "joints must be two axes, the defects and the costates");
        require(joints[0].is_none() == joints[1].is_none(), "both ends must have axes, or neither");
        const Index d = pieces.algebra.dim;
        const Index r = joints[0].is_none() ? d : arrays.read(joints[0], "first axes").length(1);
        require(r > 0 && parameters >= 0, "a stage must have unknowns of each kind");
        const Quadrature rule = quadrature_of(arrays, quadrature);
        return {pieces,
                rule,
                {d, r, parameters, pieces.width(), rule.size()},
                {arrays.optional(joints[0], "first axes", {count(), r, d}),
                 arrays.optional(joints[1], "last axes", {count(), r, d}),
                 arrays.optional(joints[2], "defects", {count(), d}),
                 arrays.optional(joints[3], "costates", {count(), r})}};
    }
};

}  // namespace lieopt
