// How the end of a piece moves with its start and its coefficients, to second order.
//
// A node moves to exp(η)g. Seen from the piece's reference, a change δa of the amplitudes moves the
// end by the Magnus series
//
//     ∫ A + ½ ∫∫_{r<s} [A(s), A(r)] + …,      A(s) = Ad_Z(s) δa(s).
//
// Its first term is the Jacobian. Its second, paired with the costate, is the curvature.

#pragma once

#include "lanes/rows.hpp"
#include "lanes/stack.hpp"

namespace lieopt {

/// The quadrature rule for the Magnus series' integrals over a piece.
struct Quadrature {
    Input x;        ///< The points, in [−1, 1].
    Input values;   ///< Each basis polynomial at each point, `(points, size)`.
    Input moments;  ///< From samples to their integrals against each polynomial.
    Input ordered;  ///< The weights of the double integral, `(points · size, points)`.

    Index points() const { return values.count; }
    Index size() const { return values.size; }
};

/// A stage's unknowns z: η, then parameters that the flow leaves alone, then the coefficients.
struct Unknowns {
    Index dim;   ///< The group's dimension d.
    Index rank;  ///< The number r of coordinates of η.
    Index parameters;
    Index width;  ///< The number m of amplitudes.
    Index modes;  ///< The number of coefficients of each amplitude.

    Index states() const { return rank + parameters; }
    Index size() const { return states() + modes * width; }
    /// Whether η moves only a point, about which the group element may spin.
    bool spins() const { return rank < dim; }
};

/// The sensitivities of a piece's reference element, from which the Magnus terms are formed.
template <class Number>
struct Moves {
    Moves(Index points, Unknowns unknowns)
        : block(row_length<Number>(unknowns.width)),
          samples(unknowns.dim, points * block),
          incoming(unknowns.dim, unknowns.rank),
          readout(unknowns.rank, unknowns.dim),
          brackets(unknowns.dim, unknowns.dim) {}

    /// How each amplitude moves the reference at one of the points, `(d, m)`.
    Rows<Number> sample(Index point) const { return samples.from(0, point * block); }

    Index block;
    RowStorage<Number> samples;
    RowStorage<Number> incoming;  ///< How η at the start moves the reference, `(d, r)`.
    RowStorage<Number> readout;   ///< From the reference's move to η at the end, `(r, d)`.
    RowStorage<Number> brackets;  ///< The form (x, y) ↦ μ·[x, y] of the costate μ, `(d, d)`.
};

template <class Number>
class MagnusTerms {
  public:
    MagnusTerms(Quadrature rule, Unknowns unknowns);

    /// Write the Jacobian in z of the next η and parameters.
    void jacobian(const Moves<Number>& moves, Number* result);

    /// After `jacobian`, write the Hessian in z of the costate times the next η.
    void curvature(const Moves<Number>& moves, Number* result);

  private:
    void set_ordered_integrals(const Moves<Number>& moves);
    void add_spin(const Moves<Number>& moves);
    void compact(const Number* row, Number* result) const;

    Quadrature rule_;
    Unknowns unknowns_;
    // In the rows here, η and the amplitudes of each coefficient take up whole packs.
    Index lead_, block_, length_;
    std::vector<Index> places_;  ///< The place of each unknown in a padded row.
    RowStorage<Number> integrals_, jacobian_, paired_, earlier_, later_, hessian_;
    RowStorage<Number> axes_, across_, factors_;
};

}  // namespace lieopt
