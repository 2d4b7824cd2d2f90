// The velocity's polynomial within a step: its jet y, and the momenta π conjugate to y.
//
// The `Rule` solves its equations for a step of length 1. Here they are scaled to the length h.

#pragma once

#include "integrator/path.hpp"
#include "integrator/rule.hpp"

namespace lieopt {

template <class Number>
class Jets {
  public:
    Jets(const Rule& rule, const Mechanics& mechanics)
        : rule_(rule),
          mechanics_(mechanics),
          width_(mechanics.controls.height()),
          jet_(rule.joins() * width_),
          conjugates_(jet_.size()),
          forces_(width_),
          amplitudes_(width_),
          control_momenta_(width_) {}

    /// Begin a step, and set hξ at the nodes for p = 0. It returns h²ᵏ⁻¹, the factor on p's share.
    double coast(const Path& path, Index state, double h, Vector<Number>& velocities) {
        path.jets.load(state, jet_);
        path.conjugates.load(state, conjugates_);
        double gain = h;
        for (Index r = 0; r < rule_.joins(); ++r) gain *= h * h;
        for (Index a = 0; a < width_; ++a) {
            forces_[a] = sum(rule_.from_conjugates, conjugates_, a, gain / h, 1 / h);
        }
        mechanics_.compliance.apply(forces_, amplitudes_);
        for (Index a = 0; a < width_; ++a) amplitudes_[a] += sum(rule_.from_jet, jet_, a, h, h);
        mechanics_.steer.apply(amplitudes_, velocities);
        Pack at_nodes;
        for (Index lane = 0; lane < rule_.nodes(); ++lane) at_nodes[lane] = h;
        for (Index c = 0; c < std::ssize(velocities); ++c) {
            velocities[c] += Number(mechanics_.drift[c] * at_nodes);
        }
        return gain;
    }

    /// End the step, given p at its nodes.
    void advance(const Path& path, Index state, double h, const Vector<Number>& p) {
        const Index joins = rule_.joins(), next = state + path.batch();
        double power = 1;  // h to the power of the number of joins
        for (Index r = 0; r < joins; ++r) power *= h;
        mechanics_.controls.apply(p, control_momenta_);
        for (Index a = 0; a < width_; ++a) {
            forces_[a] = power * (rule_.top(control_momenta_[a], joins) +
                                  sum(rule_.top, conjugates_, a, 1 / h, 1 / h));
        }
        mechanics_.compliance.apply(forces_, amplitudes_);
        for (Index a = 0; a < width_; ++a) {
            const Number jet =
                sum(rule_.shift, jet_, a, 1, h) + power * rule_.shift(amplitudes_[a], joins);
            const Number conjugates = rule_.carry(control_momenta_[a], joins) +
                                      sum(rule_.carry, conjugates_, a, 1 / h, 1 / h);
            double unit = 1;
            for (Index r = 0; r < joins; ++r, unit *= h) {
                path.jets.store(next, r * width_ + a, (1 / unit) * jet, r);
                path.conjugates.store(next, r * width_ + a, unit * h * conjugates, r);
            }
            for (Index j = 0; path.tops && j < rule_.nodes(); ++j) {
                path.tops[state][j * width_ + a] = value_of(amplitudes_[a])[j];
            }
        }
    }

  private:
    /// Σ unit·ratioʳ·map[r]·rows[r][a], over the joins r.
    Number sum(const LaneMap& map, const Vector<Number>& rows, Index a, double unit,
               double ratio) const {
        Number total;
        for (Index r = 0; r < rule_.joins(); ++r, unit *= ratio) {
            total += unit * map[r] * rows[r * width_ + a];
        }
        return total;
    }

    const Rule& rule_;
    const Mechanics& mechanics_;
    Index width_;
    Vector<Number> jet_, conjugates_, forces_, amplitudes_, control_momenta_;
};

}  // namespace lieopt
