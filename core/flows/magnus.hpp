// How the end of one piece moves with its start and its coefficients, to second order.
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

/// The rule for those integrals, on some points of a piece.
struct Quadrature {
    Input values;   ///< Each basis polynomial at each point, `(points, size)`.
    Input moments;  ///< From samples to their integrals against each polynomial.
    Input ordered;  ///< The same for the double integral, `(points · size, points)`.

    Index points() const { return values.count; }
    Index size() const { return values.size; }
};

/// A stage's unknowns z: η, then parameters that the flow leaves alone, then the coefficients.
struct Unknowns {
    Index dim;    ///< The group's.
    Index rank;   ///< The coordinates of η.
    Index parameters;
    Index width;  ///< The amplitudes.
    bool spins;   ///< Whether η moves only a point, about which the group element may spin.

    Index states() const { return rank + parameters; }
};

/// The caller fills the public rows with what holds for one piece, seen from its reference.
class MagnusTerms {
public:
    MagnusTerms(Quadrature rule, Unknowns unknowns);

    /// How each amplitude moves the reference at one of the points, `(d, m)`.
    Rows sample(Index point) const { return samples_.from(0, point * block_); }
    /// How η at the start moves it, `(d, r)`.
    Rows incoming() const { return moves_; }
    /// From a move of the reference to η at the end, `(r, d)`.
    Rows readout() const { return readout_; }
    /// The matrix of (x, y) ↦ μ·[x, y], for the costate μ, `(d, d)`.
    Rows brackets() const { return brackets_; }

    /// Write the Jacobian of the next η and parameters in z.
    void jacobian(double* result);
    /// After that, write the Hessian in z of the costate times the next η.
    void curvature(double* result);

private:
    void set_ordered_integrals();
    void add_spin();
    void compact(const double* row, double* result) const;

    Quadrature rule_;
    Unknowns unknowns_;
    // In the rows here, η and the amplitudes of each coefficient are padded to whole packs.
    Index lead_, block_, padded_size_, size_;
    std::vector<Index> places_;  ///< Of each unknown, in such a row.
    RowStorage samples_, moves_, readout_, brackets_, jacobian_;
    RowStorage paired_, earlier_, later_, hessian_, axes_, across_, factors_;
};

}  // namespace lieopt
