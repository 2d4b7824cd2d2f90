#include "flows/adjoints.hpp"

namespace lieopt {

Adjoints::Adjoints(const Linearisation& at)
    : at_(at),
      algebra_(at.pieces.algebra),
      d_(at.unknowns.dim),
      r_(at.unknowns.rank),
      series_(at.pieces),
      y_(algebra_.shape),
      z_(algebra_.shape),
      other_(algebra_.shape),
      spare_(algebra_.shape),
      vector_(d_),
      axes_(at.joints.first_axes.size),
      costates_(r_),
      adjoint_(d_, d_),
      controls_(d_, at.pieces.controls.count),
      first_axes_(d_, at.joints.first_axes ? r_ : 0),
      moves_(at.rule.points(), at.unknowns) {
    const Input controls = at.pieces.controls;
    assign(Table<>{controls.data, d_}.transposed(), controls_, d_, controls.count);
}

const Moves<Pack>& Adjoints::moves(const Batch& batch) {
    series_.expand(batch);
    set_samples();
    set_incoming(batch);
    set_readout(batch);
    if (at_.joints.costates) set_brackets(batch);
    return moves_;
}

void Adjoints::set_adjoint(const Matrix<Pack>& g, const Matrix<Pack>& back, Rows<Pack> result) {
    for (Index a = 0; a < d_; ++a) {
        algebra_.conjugate_axis(g, back, a, vector_, spare_);
        for (Index c = 0; c < d_; ++c) result[c][a] = vector_[c];
    }
}

void Adjoints::set_samples() {
    const Index controls = at_.pieces.controls.count;
    for (Index q = 0; q < at_.rule.points(); ++q) {
        series_.evaluate(*at_.rule.x[q], y_);
        algebra_.inverse(y_, z_, spare_);
        set_adjoint(z_, y_, controls > 0 ? adjoint_.from(0) : moves_.sample(q));
        if (controls > 0)
            multiply(adjoint_.table(), controls_, moves_.sample(q), {d_, d_, controls});
    }
}

void Adjoints::set_incoming(const Batch& batch) {
    series_.evaluate(-1.0, y_);
    algebra_.inverse(y_, z_, spare_);
    if (!at_.joints.first_axes) return set_adjoint(z_, y_, moves_.incoming);
    set_adjoint(z_, y_, adjoint_);
    batch.gather(at_.joints.first_axes, axes_);
    assign(Table<Pack>{axes_.data(), d_}.transposed(), first_axes_, d_, r_);
    multiply(adjoint_.table(), first_axes_, moves_.incoming, {d_, d_, r_});
}

void Adjoints::set_readout(const Batch& batch) {
    series_.evaluate(1.0, y_);
    if (at_.joints.defects) {  // Y must lead to the next node itself
        batch.gather(at_.joints.defects, vector_);
        for (Pack& coordinate : vector_) coordinate = -coordinate;
        algebra_.hat.apply(vector_, z_.numbers);
        exp_minus_one(z_, other_, spare_);
        multiply(other_, y_, spare_);
        y_.blend(1.0, y_, 1.0, spare_);
    }
    algebra_.inverse(y_, z_, spare_);
    if (!at_.joints.last_axes) return set_adjoint(y_, z_, moves_.readout);
    set_adjoint(y_, z_, adjoint_);
    batch.gather(at_.joints.last_axes, axes_);
    multiply(Table<Pack>{axes_.data(), d_}, adjoint_, moves_.readout, {r_, d_, d_});
}

void Adjoints::set_brackets(const Batch& batch) {
    batch.gather(at_.joints.costates, costates_);
    multiply(Table<Pack>{costates_.data(), 0}, moves_.readout, {vector_.data(), d_}, {1, r_, d_});
    algebra_.momentum_hat.apply(vector_, other_.numbers);
    for (Index a = 0; a < d_; ++a) {
        algebra_.bracket_row(other_, a, vector_, spare_);
        std::ranges::copy(vector_, moves_.brackets[a]);
    }
}

}  // namespace lieopt
