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
    Eigen::Map<Eigen::ArrayXd> entries(hessian, size * size);
    const Eigen::Map<const Eigen::ArrayXd> energy(terms.energy.data, size * size);
    if (curves) {
        entries = stiffness * energy + share * entries;
    } else {
        entries = stiffness * energy;
    }
    if (const double damping = terms.damping ? *terms.damping[stage] : 0.0; damping != 0) {
        entries += damping * Eigen::Map<const Eigen::ArrayXd>(terms.damper.data, size * size);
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
    Run(const Chain& chain, const Linearisation& at, Index length)
        : factors_(chain.factors),
          at_(at),
          derivatives_(at),
          hessian_size_(at.unknowns.size() * at.unknowns.size()),
          hessians_(1, length * hessian_size_) {}

    Blocks blocks(const StageTerms& terms, Index first, Index stop) {
        const Output flows = factors_.flows.part(first, stop);
        const Output hessians{hessians_.data, stop - first, hessian_size_};
        derivatives_.compute(first, flows, hessians);
        for (Index i = first; i < stop; ++i) {
            assemble(terms, at_.unknowns, i, bool(at_.joints.costates), hessians[i - first]);
        }
        return {first, flows, hessians, {}, {}};
    }

  private:
    const Factors& factors_;
    const Linearisation& at_;
    FlowDerivatives derivatives_;
    Index hessian_size_;
    RowStorage<> hessians_;
};

}  // namespace

Index sweep_streaming(const Chain& chain, const Linearisation& at, const StageTerms& terms,
                      LinearTerms linear, Index stop) {
    const Index length = padded(1 + cached / (at.unknowns.size() * at.unknowns.size()));
    Index reached = stop;
    in_order((stop + length - 1) / length, [&](Relay& relay) {
        Run run(chain, at, length);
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
