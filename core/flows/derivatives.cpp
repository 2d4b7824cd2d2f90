#include "flows/derivatives.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

double operations(Quadrature rule, Unknowns unknowns, bool curves) {
    const Index size = unknowns.states() + rule.size() * unknowns.width;
    return double(size * (curves ? size + rule.points() * unknowns.dim : unknowns.dim)) *
           (2.0 + double(unknowns.dim) / (4 * lane_count));
}

/// The d×d matrices that `MagnusTerms` needs, for one piece in each lane.
class Adjoints {
public:
    Adjoints(const Pieces& pieces, Input x)
        : algebra_(pieces.algebra),
          x_(x),
          series_(pieces),
          y_(algebra_.shape),
          z_(algebra_.shape),
          other_(algebra_.shape),
          spare_(algebra_.shape),
          vector_(algebra_.dim),
          matrices_((x.count + 3) * algebra_.dim * algebra_.dim) {}

    // The matrices have these indices, after those of Ad_Z at the points.
    Index entry() const { return x_.count; }
    Index exit() const { return x_.count + 1; }
    Index brackets() const { return x_.count + 2; }

    Table matrix(Index index, Index lane) {
        const Index d = algebra_.dim;
        return {&matrices_[index * d * d][lane], d * lane_count, lane_count};
    }

    void compute(const Batch& batch, const Joints& joints) {
        series_.expand(batch);
        for (Index q = 0; q <= entry(); ++q) {
            series_.evaluate(q == entry() ? -1.0 : *x_[q], y_);
            algebra_.inverse(y_, z_, spare_);
            set_adjoint(q, z_, y_);
        }
        series_.evaluate(1.0, y_);
        if (joints.defects) close(batch, joints.defects);
        algebra_.inverse(y_, z_, spare_);
        set_adjoint(exit(), y_, z_);
        if (joints.costates) set_brackets(batch, joints);
    }

private:
    void set_adjoint(Index index, const Matrix<Pack>& g, const Matrix<Pack>& back) {
        const Index d = algebra_.dim;
        for (Index a = 0; a < d; ++a) {
            algebra_.conjugate_axis(g, back, a, vector_, spare_);
            for (Index c = 0; c < d; ++c) matrices_[(index * d + c) * d + a] = vector_[c];
        }
    }

    /// Make Y lead to the next node itself.
    void close(const Batch& batch, Input defects) {
        batch.gather(defects, vector_);
        for (Pack& coordinate : vector_) coordinate = -coordinate;
        algebra_.hat.apply(vector_, z_.numbers);
        exp_minus_one(z_, other_, spare_);
        multiply(other_, y_, spare_);
        y_.blend(1.0, y_, 1.0, spare_);
    }

    void set_brackets(const Batch& batch, const Joints& joints) {
        const Index d = algebra_.dim, r = joints.costates.size;
        if (!joints.last_axes) batch.gather(joints.costates, vector_);
        for (Index lane = 0; joints.last_axes && lane < lane_count; ++lane) {
            const double *costate = joints.costates[batch.at(lane)], *axes = joints.last_axes[batch.at(lane)];
            for (Index c = 0; c < d; ++c) {
                vector_[c][lane] = 0;
                for (Index a = 0; a < r; ++a) vector_[c][lane] += costate[a] * axes[a * d + c];
            }
        }
        algebra_.momentum_hat.apply(vector_, other_.numbers);
        multiply(z_, other_, spare_);
        multiply(spare_, y_, other_);
        for (Index a = 0; a < d; ++a) {
            algebra_.bracket_row(other_, a, vector_, spare_);
            std::ranges::copy(vector_, &matrices_[(brackets() * d + a) * d]);
        }
    }

    const Algebra& algebra_;
    Input x_;
    Series series_;
    Matrix<Pack> y_, z_, other_, spare_;
    Vector<Pack> vector_, matrices_;
};

/// Passes one lane of `Adjoints` on, along any controls and any axes of η.
class Projection {
public:
    Projection(const Pieces& pieces, Unknowns unknowns)
        : steers_(bool(pieces.controls)),
          d_(unknowns.dim),
          r_(unknowns.rank),
          m_(unknowns.width),
          controls_(steers_ ? d_ : 0, m_),
          spare_(unknowns.spins ? d_ : 0, d_) {
        if (steers_) assign(Table{pieces.controls.data, d_}.transposed(), controls_, d_, m_);
    }

    void sample(Table adjoint, Rows result) const {
        steers_ ? multiply(adjoint, controls_, result, {d_, d_, m_})
                : assign(adjoint, result, d_, d_);
    }

    void incoming(Table adjoint, const double* axes, Rows result) const {
        if (axes == nullptr) return assign(adjoint, result, d_, d_);
        assign(Table{axes, d_}.transposed(), spare_, d_, r_);
        multiply(adjoint, spare_, result, {d_, d_, r_});
    }

    void readout(Table adjoint, const double* axes, Rows result) const {
        assign(adjoint, axes == nullptr ? result : Rows(spare_), d_, d_);
        if (axes != nullptr) multiply({axes, d_}, spare_, result, {r_, d_, d_});
    }

private:
    bool steers_;
    Index d_, r_, m_;
    RowStorage controls_, spare_;
};

}  // namespace

void exact_derivatives(const Pieces& pieces, Input x, Quadrature rule, Unknowns unknowns,
                       const Joints& joints, Output jacobians, Output curvatures) {
    const double work = 4 * pieces.operations() + operations(rule, unknowns, bool(curvatures));
    in_parallel(jacobians.count, lane_count, work, [&](Index first, Index stop) {
        Adjoints adjoints(pieces, x);
        const Projection along(pieces, unknowns);
        MagnusTerms terms(rule, unknowns);
        for (Index i = first; i < stop; ++i) {
            const Index lane = (i - first) % lane_count;
            if (lane == 0) adjoints.compute(Batch(i, stop), joints);
            for (Index q = 0; q < x.count; ++q) along.sample(adjoints.matrix(q, lane), terms.sample(q));
            along.incoming(adjoints.matrix(adjoints.entry(), lane), joints.first_axes[i],
                           terms.incoming());
            along.readout(adjoints.matrix(adjoints.exit(), lane), joints.last_axes[i],
                          terms.readout());
            terms.jacobian(jacobians[i]);
            if (!curvatures) continue;
            assign(adjoints.matrix(adjoints.brackets(), lane), terms.brackets(), unknowns.dim,
                   unknowns.dim);
            terms.curvature(curvatures[i]);
        }
    });
}

void sampled_derivatives(const Sampled& sampled, Quadrature rule, Unknowns unknowns,
                         Output jacobians, Output curvatures) {
    const Index d = unknowns.dim, r = unknowns.rank, m = unknowns.width;
    const double work = operations(rule, unknowns, bool(curvatures));
    in_parallel(jacobians.count, lane_count, work, [&](Index first, Index stop) {
        MagnusTerms terms(rule, unknowns);
        for (Index i = first; i < stop; ++i) {
            for (Index q = 0; q < rule.points(); ++q) {
                assign(Table{sampled.samples[i] + q * m * d, d}.transposed(), terms.sample(q), d, m);
            }
            assign(Table{sampled.incoming[i], d}.transposed(), terms.incoming(), d, r);
            assign({sampled.readout[i], d}, terms.readout(), r, d);
            terms.jacobian(jacobians[i]);
            if (!curvatures) continue;
            assign({sampled.brackets[i], d}, terms.brackets(), d, d);
            terms.curvature(curvatures[i]);
        }
    });
}

}  // namespace lieopt
