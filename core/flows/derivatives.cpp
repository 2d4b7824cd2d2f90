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
    if (at.unknowns.size() <= largest_in_lanes) {
        in_lanes_ = std::make_unique<InLanes>(at.rule, at.unknowns);
    } else {
        in_turn_ = std::make_unique<InTurn>(at.rule, at.unknowns);
    }
}

double FlowDerivatives::operations(const Linearisation& at) {
    return 3 * at.pieces.operations() + contraction(at.rule, at.unknowns, bool(at.joints.costates));
}

void FlowDerivatives::compute(Index first, Output jacobians, Output curvatures) {
    if (!at_.joints.costates) curvatures = {};
    for (Index i = 0; i < jacobians.count; i += lane_count) {
        const Moves<Pack>& moves = adjoints_.moves(Batch(first + i, first + jacobians.count));
        const Batch place(i, jacobians.count);
        in_lanes_ ? in_lanes_->compute(moves, place, jacobians, curvatures)
                  : in_turn_->compute(moves, place, jacobians, curvatures);
    }
}

FlowDerivatives::InLanes::InLanes(Quadrature rule, Unknowns unknowns)
    : terms(rule, unknowns),
      jacobian(unknowns.states() * unknowns.size()),
      curvature(unknowns.size() * unknowns.size()) {}

void FlowDerivatives::InLanes::compute(const Moves<Pack>& moves, Batch place, Output jacobians,
                                       Output curvatures) {
    terms.jacobian(moves, jacobian.data());
    place.scatter(jacobian, jacobians);
    if (!curvatures) return;
    terms.curvature(moves, curvature.data());
    place.scatter(curvature, curvatures);
}

FlowDerivatives::InTurn::InTurn(Quadrature rule, Unknowns unknowns)
    : points(rule.points()), unknowns(unknowns), terms(rule, unknowns), one(points, unknowns) {}

void FlowDerivatives::InTurn::compute(const Moves<Pack>& moves, Batch place, Output jacobians,
                                      Output curvatures) {
    const Index d = unknowns.dim, r = unknowns.rank;
    for (Index lane = 0; lane < place.count; ++lane) {
        for (Index q = 0; q < points; ++q) {
            assign(lane_of(moves.sample(q), lane), one.sample(q), d, unknowns.width);
        }
        assign(lane_of(moves.incoming, lane), one.incoming, d, r);
        assign(lane_of(moves.readout, lane), one.readout, r, d);
        terms.jacobian(one, jacobians[place.at(lane)]);
        if (!curvatures) continue;
        assign(lane_of(moves.brackets, lane), one.brackets, d, d);
        terms.curvature(one, curvatures[place.at(lane)]);
    }
}

void exact_derivatives(const Linearisation& at, Output jacobians, Output curvatures) {
    const double work = FlowDerivatives::operations(at);
    in_parallel(jacobians.count, lane_count, work, [&](Index first, Index stop) {
        FlowDerivatives(at).compute(first, jacobians.part(first, stop),
                                    curvatures.part(first, stop));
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
                assign(Table<>{sampled.samples[i] + q * m * d, d}.transposed(), moves.sample(q), d,
                       m);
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
