#include "stages/streaming.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr Index cached = 32768;  // numbers in the Hessians of one run of stages

/// Turn the flow's curvature in a stage into its whole Hessian.
void assemble(const StageTerms& terms, Unknowns unknowns, Index stage, bool curves,
              double* hessian) {
    const double share = *terms.shares[stage], stiffness = *terms.stiffness[stage];
    const Index size = unknowns.size(), r = unknowns.rank;
    for (Index k = 0; k < size * size; ++k) {
        hessian[k] = stiffness * terms.energy.data[k] + (curves ? share * hessian[k] : 0.0);
    }
    if (const double damping = terms.damping ? *terms.damping[stage] : 0.0; damping != 0) {
        for (Index k = 0; k < size * size; ++k) hessian[k] += damping * terms.damper.data[k];
    }
    const double *convex = terms.node_convex[stage], *curvature = terms.node_curvature[stage];
    for (Index a = 0; a < r; ++a) {
        for (Index b = 0; b <= a; ++b)
            hessian[a * size + b] += convex[a * r + b] + share * curvature[a * r + b];
    }
}

/// One thread's room for a run of stages.
class Run {
  public:
    Run(const Linearisation& at, Index length)
        : at_(at),
          derivatives_(at),
          flow_size_(at.unknowns.states() * at.unknowns.size()),
          hessian_size_(at.unknowns.size() * at.unknowns.size()),
          flows_(1, length * flow_size_),
          hessians_(1, length * hessian_size_) {}

    Blocks blocks(const StageTerms& terms, Index first, Index stop) {
        const Output flows{flows_.data, stop - first, flow_size_};
        const Output hessians{hessians_.data, stop - first, hessian_size_};
        derivatives_.compute(first, flows, hessians);
        for (Index i = first; i < stop; ++i) {
            assemble(terms, at_.unknowns, i, bool(at_.joints.costates), hessians[i - first]);
        }
        return {first, flows, hessians, {}, {}};
    }

  private:
    const Linearisation& at_;
    FlowDerivatives derivatives_;
    Index flow_size_, hessian_size_;
    RowStorage<> flows_, hessians_;
};

}  // namespace

Index sweep_streaming(const Chain& chain, const Linearisation& at, const StageTerms& terms,
                      LinearTerms linear, Index stop) {
    const Index length = padded(1 + cached / (at.unknowns.size() * at.unknowns.size()));
    Index reached = stop;
    in_order((stop + length - 1) / length, [&](Relay& relay) {
        Run run(at, length);
        for (Index k = relay.take(); k >= 0; k = relay.take()) {
            // Runs begin at multiples of their length, so a stage has one lane in every sweep.
            const Index first = ((stop - 1) / length - k) * length;
            const Blocks blocks = run.blocks(terms, first, std::min(first + length, chain.count()));
            if (!relay.wait_for(k)) return;
            reached = chain.sweep_back(blocks, linear, reached);
            reached == first ? relay.pass() : relay.abandon();
        }
    });
    return reached;
}

}  // namespace lieopt
