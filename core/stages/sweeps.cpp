#include "stages/sweeps.hpp"

#include <optional>

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr Index cached = 32768;  // numbers in the Hessians of one run of stages

/// One thread's workspace for a run of stages.
class Run {
  public:
    Run(const Chain& chain, const Model& model, Flows flows, Index length)
        : chain_(chain),
          flows_(flows),
          assembly_(model),
          size_(model.size),
          hessians_(1, length * size_ * size_),
          gradients_(length * size_) {
        if (flows.at != nullptr) derivatives_.emplace(*flows.at);
    }

    Blocks blocks(LinearTerms linear, Index first, Index stop) {
        const Output jacobians = chain_.factors.flows.part(first, stop);
        const Output hessians{hessians_.data, stop - first, size_ * size_};
        const Output gradients{gradients_.data(), stop - first, size_};
        if (derivatives_) {
            derivatives_->compute(first, jacobians, hessians);
        } else {
            std::copy(flows_.jacobians[first], flows_.jacobians[stop], jacobians.data);
        }
        for (Index stage = first; stage < stop; ++stage) {
            Eigen::Map<Eigen::ArrayXd> hessian(hessians[stage - first], hessians.size);
            if (!derivatives_ || !flows_.at->joints.costates) {
                hessian.setZero();
            } else if (*flows_.shares[stage] != 1) {
                hessian *= *flows_.shares[stage];
            }
            assembly_.add_hessian(stage, hessian.data());
            assembly_.set_gradient(stage, linear, gradients[stage - first]);
        }
        return {first, hessians, gradients, linear.defects};
    }

  private:
    const Chain& chain_;
    Flows flows_;
    Assembly assembly_;
    std::optional<FlowDerivatives> derivatives_;
    Index size_;
    RowStorage<> hessians_;
    std::vector<double> gradients_;
};

/// The boundary's form in (1, first state, last state).
std::vector<double> end_form(const Model& model, Input estimates) {
    std::vector<double> form((1 + 2 * model.state) * (1 + 2 * model.state));
    add_end_form(model, estimates, form.data());
    return form;
}

/// The cost at the last node, in (1, copy, x). Without a copy the first state has no part in it.
void set_last(const Chain& chain, const Model& model, LinearTerms linear) {
    const Index size = model.size, carried = chain.layout.carried(), first = chain.layout.first();
    std::vector<double> hessian(size * size), gradient(size), value(carried * carried);
    Assembly assembly(model);
    assembly.add_hessian(model.count, hessian.data());
    assembly.set_gradient(model.count, linear, gradient.data());

    const std::vector<double> ends = end_form(model, linear.estimates);
    const Index skipped = model.state - chain.layout.copies;
    for (Index a = 1; a < carried; ++a) {
        const double* row = &ends[(a + skipped) * (1 + 2 * model.state)];
        double* result = &value[a * carried];
        result[0] = row[0] + (a >= first ? gradient[a - first] : 0.0);
        for (Index b = 1; b <= a; ++b) {
            result[b] = row[b + skipped];
            if (b >= first) result[b] += hessian[(a - first) * size + b - first];
        }
    }
    chain.set_value(model.count, {value.data(), carried});
}

}  // namespace

Index factorise(const Chain& chain, const Model& model, Flows flows, LinearTerms linear,
                Index stop) {
    if (stop == model.count) set_last(chain, model, linear);
    const Index fitting = 1 + cached / (model.size * model.size);
    const Index length = std::min(flows.at != nullptr ? padded(fitting) : fitting, model.count);
    Index reached = stop;
    in_order((stop + length - 1) / length, [&](Relay& relay) {
        Run run(chain, model, flows, length);
        for (Index k = relay.take(); k >= 0; k = relay.take()) {
            // Runs begin at multiples of their length, so a stage has one lane in every sweep.
            const Index first = ((stop - 1) / length - k) * length;
            const Blocks blocks = run.blocks(linear, first, std::min(first + length, model.count));
            // Fetch the memory for the factors now, while another thread has the turn.
            const Index end = std::min(first + length, stop);
            std::fill(chain.factors.rules[first], chain.factors.rules[end], 0.0);
            std::fill(chain.factors.values[first], chain.factors.values[end], 0.0);
            if (!relay.wait_for(k)) return;
            reached = chain.sweep_back(blocks, reached);
            reached == first ? relay.pass() : relay.abandon();
        }
    });
    return reached;
}

void substitute(const Chain& chain, const Model& model, LinearTerms linear) {
    set_last(chain, model, linear);
    const Assembly assembly(model);
    std::vector<double> slopes(chain.layout.length()), later(chain.layout.carried());
    for (Index stage = model.count - 1; stage >= 0; --stage) {
        assembly.set_gradient(stage, linear, &slopes[chain.layout.first()]);
        chain.substitute(stage, linear.defects[stage], slopes.data(), later.data());
    }
}

void first_form(const Chain& chain, const Model& model, Input estimates, double* form) {
    const Index carried = chain.layout.carried();
    chain.get_value(0, {form, carried});
    if (chain.layout.copies > 0) return;
    const std::vector<double> ends = end_form(model, estimates);
    for (Index a = 1; a < carried; ++a) {
        const double* row = &ends[a * (1 + 2 * model.state)];
        for (Index b = 0; b < carried; ++b) form[a * carried + b] += row[b];
        form[a] += row[0];
    }
}

void own_hessian(const Chain& chain, const Model& model, Flows flows, LinearTerms linear,
                 Index stage, Rows<> result) {
    Run run(chain, model, flows, 1);
    chain.own_hessian(run.blocks(linear, stage, stage + 1), result);
}

}  // namespace lieopt
