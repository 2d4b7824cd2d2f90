#include "flows/magnus.hpp"

namespace lieopt {
namespace {

Table<> table_of(Input matrix) { return {matrix.data, matrix.size}; }

}  // namespace

template <class Number>
MagnusTerms<Number>::MagnusTerms(Quadrature rule, Unknowns unknowns)
    : rule_(rule),
      unknowns_(unknowns),
      lead_(row_length<Number>(unknowns.rank)),
      block_(row_length<Number>(unknowns.width)),
      length_(lead_ + rule.size() * block_),
      integrals_(unknowns.dim, length_),
      jacobian_(unknowns.rank, length_),
      paired_(unknowns.dim, rule.points() * block_),
      earlier_(unknowns.dim, rule.points() * rule.size() * block_),
      later_(rule.points() * unknowns.width, length_),
      hessian_(unknowns.size(), length_),
      axes_(unknowns.rank, unknowns.dim),
      across_(unknowns.rank, length_),
      factors_(unknowns.rank, unknowns.size()) {
    for (Index a = 0; a < unknowns.rank; ++a) places_.push_back(a);
    places_.resize(unknowns.states());
    for (Index j = 0; j < rule.size(); ++j) {
        for (Index a = 0; a < unknowns.width; ++a) places_.push_back(lead_ + j * block_ + a);
    }
}

/// Copy a padded row into a row with one entry for each unknown of z.
template <class Number>
void MagnusTerms<Number>::compact(const Number* row, Number* result) const {
    for (const Index place : places_) *result++ = row[place];
    result -= std::ssize(places_);
    for (Index a = unknowns_.rank; a < unknowns_.states(); ++a) result[a] = 0.0;
}

template <class Number>
void MagnusTerms<Number>::jacobian(const Moves<Number>& moves, Number* result) {
    const Index d = unknowns_.dim, r = unknowns_.rank, size = unknowns_.size();
    assign(moves.incoming.table(), integrals_, d, r);
    for (Index c = 0; c < d; ++c) {
        multiply(table_of(rule_.moments), Rows<Number>{moves.samples[c], block_},
                 {integrals_[c] + lead_, block_}, {rule_.size(), rule_.points(), block_});
    }
    multiply(moves.readout.table(), integrals_, jacobian_, {r, d, length_});
    for (Index a = 0; a < r; ++a) compact(jacobian_[a], result + a * size);
    for (Index a = r; a < unknowns_.states(); ++a) {
        for (Index b = 0; b < size; ++b) result[a * size + b] = a == b ? 1.0 : 0.0;
    }
}

/// Set the Hessian's rows of the coefficients to μ·∫∫_{r<s} [A(s), A(r)].
template <class Number>
void MagnusTerms<Number>::set_ordered_integrals(const Moves<Number>& moves) {
    const Index d = unknowns_.dim, m = unknowns_.width, points = rule_.points();
    const Index width = rule_.size() * block_, run = m * length_;
    multiply(moves.brackets.table(), moves.samples, paired_, {d, d, points * block_});
    for (Index c = 0; c < d; ++c) {
        multiply(table_of(rule_.ordered), Rows<Number>{paired_[c], block_}, {earlier_[c], block_},
                 {points * rule_.size(), points, block_});
    }
    for (Index q = 0; q < points; ++q) {
        multiply(moves.sample(q).table().transposed(), earlier_.from(0, q * width),
                 later_.from(q * m, lead_), {m, d, width});
    }
    multiply(table_of(rule_.values).transposed(), Rows<Number>{later_.data, run},
             {hessian_[unknowns_.states()], run}, {rule_.size(), points, run});
}

/// Add the curvature from spin about the moving point, which turns the motion across that point.
template <class Number>
void MagnusTerms<Number>::add_spin(const Moves<Number>& moves) {
    const Index d = unknowns_.dim, r = unknowns_.rank, size = unknowns_.size();
    multiply(moves.readout.table(), moves.brackets, axes_, {r, d, d});
    multiply(axes_.table(), integrals_, across_, {r, d, length_});
    const auto add_product = [&](Rows<Number> left, Rows<Number> right) {
        for (Index a = 0; a < r; ++a) {
            compact(left[a], factors_[a]);
            for (Index b = 0; b < size; ++b) factors_[a][b] = -0.5 * factors_[a][b];
        }
        multiply(factors_.table().transposed(), right, hessian_, {size, r, length_}, Result::add);
    };
    add_product(across_, jacobian_);
    add_product(jacobian_, across_);
}

template <class Number>
void MagnusTerms<Number>::curvature(const Moves<Number>& moves, Number* result) {
    const Index d = unknowns_.dim, r = unknowns_.rank, size = unknowns_.size();
    set_ordered_integrals(moves);
    if (unknowns_.spins()) {
        std::fill(hessian_[0], hessian_[unknowns_.states()], Number());
        add_spin(moves);
    }
    for (Index a = 0; a < size; ++a) compact(hessian_[a], result + a * size);

    // η at the start comes before all else, which adds μ·[move, η]/2.
    multiply(moves.incoming.table().transposed(), moves.brackets, axes_, {r, d, d});
    multiply(axes_.table(), integrals_, across_, {r, d, length_});
    for (Index a = 0; a < r; ++a) {
        compact(across_[a], factors_[0]);
        for (Index b = 0; b < size; ++b) {
            result[a * size + b] -= 0.5 * factors_[0][b];
            result[b * size + a] -= 0.5 * factors_[0][b];
        }
    }
}

template class MagnusTerms<double>;
template class MagnusTerms<Pack>;

}  // namespace lieopt
