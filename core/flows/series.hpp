// The flow across a piece, as a power series about its middle.

#pragma once

#include "groups/algebra.hpp"

namespace lieopt {

/// Pieces on which ġ = (drift + u·controls) g, where h·u is a polynomial in x ∈ [−1, 1].
struct Pieces {
    const Algebra& algebra;
    Input powers;        ///< The coefficient of xᵏ in each basis polynomial, times ds/dx = ½.
    Input controls;      ///< Each control's coordinates. Without controls, u is the velocity.
    Input drift;         ///< The drift's coordinates, if there is a drift.
    Input coefficients;  ///< For each piece, a row of amplitudes for each basis polynomial.
    Input lengths;

    Index size() const { return powers.count; }
    Index width() const { return controls ? controls.count : algebra.dim; }

    /// A rough count of the operations in the series of one piece.
    double operations() const;
};

/// The solution Y(x) of Y′ = A(x) Y with Y(0) = 1, for one piece in each lane.
///
/// It carries the piece's reference element, g(0), to g(x). It is NaN if the series diverges.
class Series {
  public:
    explicit Series(const Pieces& pieces);

    /// Sum the series of the pieces that `index` gives for the lanes.
    template <class Function>
    void expand(const Function& index) {
        for (Index lane = 0; lane < lane_count; ++lane) load(index(lane), lane);
        set_generators();
        set_terms();
    }

    void expand(const Batch& batch) {
        expand([&](Index lane) { return batch.at(lane); });
    }

    /// Y(x) of each piece.
    void evaluate(double x, Matrix<Pack>& result);

    /// Y of the piece in one lane, at another x in each lane.
    void evaluate(Index lane, const Pack& x, Matrix<Pack>& result) const;

  private:
    void load(Index piece, Index lane);
    void set_generators();
    void set_terms();

    template <Index Parts>
    void set_term(Index k);
    template <Index Parts, Index Columns>
    void set_entries(Index k, Index row, Index column);

    const Pieces& pieces_;
    Shape shape_;
    Pack length_;
    Vector<Pack> coefficients_, amplitudes_, velocity_;
    std::vector<Matrix<Pack>> generators_;  ///< The coefficients of A.
    Vector<Pack> terms_;                    ///< The coefficients of Y, one matrix after the other.
    std::vector<double> powers_;
    Index term_count_ = 0;
};

}  // namespace lieopt
