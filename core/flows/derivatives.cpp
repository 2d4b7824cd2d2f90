#include "flows/derivatives.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr Index largest_in_lanes = 64;  // unknowns; eight Hessians of more would leave the cache

double contraction(Quadrature rule, Unknowns unknowns, bool curves) {
    const Index size = unknowns.size();
    return double(size * (curves ? size + rule.points() * unknowns.dim : unknowns.dim)) *
           (1.0 + double(unknowns.dim) / (4 * lane_count));
}

}  // namespace

FlowDerivatives::FlowDerivatives(const Linearisation& at) : at_(at), adjoints_(at) {
    const Index size = at.unknowns.size();
    if (size <= largest_in_lanes) {
        in_lanes_.emplace(at.rule, at.unknowns);
        jacobian_.resize(at.unknowns.states() * size);
        curvature_.resize(size * size);
    } else {
        in_turn_.emplace(at.rule, at.unknowns);
        one_.emplace(at.rule.points(), at.unknowns);
    }
}

double FlowDerivatives::operations(const Linearisation& at) {
    return 3 * at.pieces.operations() + contraction(at.rule, at.unknowns, bool(at.joints.costates));
}

void FlowDerivatives::compute(Index first, Output jacobians, Output curvatures) {
    for (Index i = 0; i < jacobians.count; i += lane_count) {
        const Moves<Pack>& moves = adjoints_.moves(Batch(first + i, first + jacobians.count));
        const Batch place(i, jacobians.count);
        in_lanes_ ? compute_in_lanes(moves, place, jacobians, curvatures)
                  : compute_in_turn(moves, place, jacobians, curvatures);
    }
}

void FlowDerivatives::compute_in_lanes(const Moves<Pack>& moves, Batch place, Output jacobians,
                                       Output curvatures) {
    in_lanes_->jacobian(moves, jacobian_.data());
    place.scatter(jacobian_, jacobians);
    if (!at_.joints.costates) return;
    in_lanes_->curvature(moves, curvature_.data());
    place.scatter(curvature_, curvatures);
}

void FlowDerivatives::compute_in_turn(const Moves<Pack>& moves, Batch place, Output jacobians,
                                      Output curvatures) {
    const Index d = at_.unknowns.dim, r = at_.unknowns.rank;
    for (Index lane = 0; lane < place.count; ++lane) {
        for (Index q = 0; q < at_.rule.points(); ++q) {
            assign(lane_of(moves.sample(q), lane), one_->sample(q), d, at_.unknowns.width);
        }
        assign(lane_of(moves.incoming, lane), one_->incoming, d, r);
        assign(lane_of(moves.readout, lane), one_->readout, r, d);
        in_turn_->jacobian(*one_, jacobians[place.at(lane)]);
        if (!at_.joints.costates) continue;
        assign(lane_of(moves.brackets, lane), one_->brackets, d, d);
        in_turn_->curvature(*one_, curvatures[place.at(lane)]);
    }
}

void exact_derivatives(const Linearisation& at, Output jacobians, Output curvatures) {
    const double work = FlowDerivatives::operations(at);
    in_parallel(jacobians.count, lane_count, work, [&](Index first, Index stop) {
        FlowDerivatives(at).compute(first, jacobians.part(first, stop), curvatures.part(first, stop));
    });
}

void sampled_derivatives(const Sampled& sampled, Quadrature rule, Unknowns unknowns,
                         Output jacobians, Output curvatures) {
    const Index d = unknowns.dim, r = unknowns.rank, m = unknowns.width;
    const double work = contraction(rule, unknowns, bool(curvatures));
    in_parallel(jacobians.count, lane_count, work, [&](Index first, Index stop) {
        MagnusTerms<double> terms(rule, unknowns);
        const Moves<double> moves(rule.points(), unknowns);
        for (Index i = first; i < stop; ++i) {
            for (Index q = 0; q < rule.points(); ++q) {
                assign(Table<>{sampled.samples[i] + q * m * d, d}.transposed(), moves.sample(q), d, m);
            }
            assign(Table<>{sampled.incoming[i], d}.transposed(), moves.incoming, d, r);
            assign(Table<>{sampled.readout[i], d}, moves.readout, r, d);
            terms.jacobian(moves, jacobians[i]);
            if (!curvatures) continue;
            assign(Table<>{sampled.brackets[i], d}, moves.brackets, d, d);
            terms.curvature(moves, curvatures[i]);
        }
    });
}

}  // namespace lieopt
