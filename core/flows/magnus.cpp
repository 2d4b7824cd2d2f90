#include "flows/magnus.hpp"

namespace lieopt {

MagnusTerms::MagnusTerms(Quadrature rule, Unknowns unknowns)
    : rule_(rule),
      unknowns_(unknowns),
      lead_(padded(unknowns.rank)),
      block_(padded(unknowns.width)),
      padded_size_(lead_ + rule.size() * block_),
      size_(unknowns.states() + rule.size() * unknowns.width),
      samples_(unknowns.dim, rule.points() * block_),
      moves_(unknowns.dim, padded_size_),
      readout_(unknowns.rank, unknowns.dim),
      brackets_(unknowns.dim, unknowns.dim),
      jacobian_(unknowns.rank, padded_size_),
      paired_(unknowns.dim, rule.points() * block_),
      earlier_(unknowns.dim, rule.points() * rule.size() * block_),
      later_(rule.points() * unknowns.width, padded_size_),
      hessian_(size_, padded_size_),
      axes_(unknowns.rank, unknowns.dim),
      across_(unknowns.rank, padded_size_),
      factors_(unknowns.rank, size_) {
    for (Index a = 0; a < unknowns.rank; ++a) places_.push_back(a);
    places_.resize(unknowns.states());
    for (Index j = 0; j < rule.size(); ++j) {
        for (Index a = 0; a < unknowns.width; ++a) places_.push_back(lead_ + j * block_ + a);
    }
}

/// From a padded row to one in z.
void MagnusTerms::compact(const double* row, double* result) const {
    for (Index a = 0; a < size_; ++a) result[a] = row[places_[a]];
    for (Index a = unknowns_.rank; a < unknowns_.states(); ++a) result[a] = 0;
}

void MagnusTerms::jacobian(double* result) {
    const Index d = unknowns_.dim, r = unknowns_.rank;
    const Table moments{rule_.moments.data, rule_.points()};
    for (Index c = 0; c < d; ++c) {
        multiply(moments, {samples_[c], block_}, {moves_[c] + lead_, block_},
                 {rule_.size(), rule_.points(), block_});
    }
    multiply(readout_.table(), moves_, jacobian_, {r, d, padded_size_});
    for (Index a = 0; a < r; ++a) compact(jacobian_[a], result + a * size_);
    for (Index a = r; a < unknowns_.states(); ++a) {
        for (Index b = 0; b < size_; ++b) result[a * size_ + b] = a == b ? 1 : 0;
    }
}

/// Set the Hessian's rows of the coefficients to μ·∫∫_{r<s} [A(s), A(r)].
void MagnusTerms::set_ordered_integrals() {
    const Index d = unknowns_.dim, m = unknowns_.width, points = rule_.points();
    const Index size = rule_.size(), width = size * block_;
    multiply(brackets_.table(), samples_, paired_, {d, d, points * block_});
    for (Index c = 0; c < d; ++c) {
        multiply({rule_.ordered.data, points}, {paired_[c], block_}, {earlier_[c], block_},
                 {points * size, points, block_});
    }
    for (Index q = 0; q < points; ++q) {
        multiply(sample(q).table().transposed(), earlier_.from(0, q * width),
                 later_.from(q * m, lead_), {m, d, width});
    }
    const Index run = m * padded_size_;
    multiply(Table{rule_.values.data, size}.transposed(), {later_.data, run},
             {hessian_[unknowns_.states()], run}, {size, points, run});
}

/// Spin about the moving point turns the part of the motion that is across it.
void MagnusTerms::add_spin() {
    const Index d = unknowns_.dim, r = unknowns_.rank;
    multiply(readout_.table(), brackets_, axes_, {r, d, d});
    multiply(axes_.table(), moves_, across_, {r, d, padded_size_});
    for (const auto& [left, right] : {std::pair<Rows, Rows>{across_, jacobian_}, {jacobian_, across_}}) {
        for (Index a = 0; a < r; ++a) {
            compact(left[a], factors_[a]);
            for (Index b = 0; b < size_; ++b) factors_[a][b] *= -0.5;
        }
        multiply(factors_.table().transposed(), right, hessian_, {size_, r, padded_size_},
                 Result::add);
    }
}

void MagnusTerms::curvature(double* result) {
    const Index d = unknowns_.dim, r = unknowns_.rank;
    std::fill(hessian_[0], hessian_[unknowns_.states()], 0.0);
    set_ordered_integrals();
    if (unknowns_.spins) add_spin();
    for (Index a = 0; a < size_; ++a) compact(hessian_[a], result + a * size_);

    // η at the start comes before all else, which adds μ·[move, η]/2.
    multiply(incoming().table().transposed(), brackets_, axes_, {r, d, d});
    multiply(axes_.table(), moves_, across_, {r, d, padded_size_});
    for (Index a = 0; a < r; ++a) {
        compact(across_[a], factors_[0]);
        for (Index b = 0; b < size_; ++b) {
            result[a * size_ + b] -= factors_[0][b] / 2;
            result[b * size_ + a] -= factors_[0][b] / 2;
        }
    }
}

}  // namespace lieopt
