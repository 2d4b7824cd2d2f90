// A scheme's coefficients. The lanes are a step's s nodes, then its end, then its start.

#pragma once

#include "lanes/sparse.hpp"

namespace lieopt {

/// A linear map from the first lanes of a number to all of them.
class LaneMap {
  public:
    LaneMap() = default;

    /// The matrix has a row for each lane.
    explicit LaneMap(Input matrix) : columns_(matrix.size) {
        for (Index j = 0; j < matrix.size; ++j) {
            for (Index lane = 0; lane < matrix.count; ++lane) columns_[j][lane] = matrix[lane][j];
        }
    }

    Index width() const { return std::ssize(columns_); }
    const Pack& operator[](Index column) const { return columns_[column]; }

    /// Apply the map to the lanes of `x`, leaving out its first `skipped` columns.
    template <class Number>
    Number operator()(const Number& x, Index skipped = 0) const {
        Number sum;
        for (Index j = skipped; j < width(); ++j) sum += columns_[j] * broadcast(x, j - skipped);
        return sum;
    }

  private:
    Vector<Pack> columns_;
};

struct Rule {
    LaneMap chart;  ///< From the slopes K at the nodes to θ at all the points.
    LaneMap dual;   ///< Minus the transpose of `chart`, divided by the weights.
    LaneMap ahead;  ///< From values at the nodes to a guess of the next step's.
    Pack weights;   ///< The quadrature weights of the nodes.
    Pack felt;      ///< The share of the step for which the loads at each point act.
    bool straight;  ///< Whether θ = 0 at the nodes, so that K = hξ.

    // The velocity's polynomial, for a unit mass and step. π is conjugate to its jet y.
    LaneMap response, from_jet, from_conjugates;  ///< ξ at the nodes, from p, y and π.
    LaneMap top;       ///< The highest derivative at the nodes, from π and then p.
    LaneMap carry;     ///< The next π, from π and then p.
    LaneMap shift;     ///< The next y, from y and then the highest derivative at the nodes.
    bool is_explicit;  ///< Whether K does not depend on p.

    Index nodes() const { return chart.width(); }
    Index joins() const { return from_jet.width(); }
};

/// A Lagrangian ½ u⁽ᵏ⁻¹⁾·mass·u⁽ᵏ⁻¹⁾, where ξ = drift + u·controls.
struct Mechanics {
    Sparse controls, steer;  ///< `steer` is the transpose of `controls`.
    Sparse compliance;       ///< The inverse of the mass.
    Sparse mobility;         ///< controlsᵀ·compliance·controls, from momenta to velocities.
    std::vector<double> drift;
    bool mirrored;  ///< Whether the momenta and the jets are those of g⁻¹.
};

}  // namespace lieopt
