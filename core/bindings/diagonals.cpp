#include "flows/diagonals.hpp"

#include "bindings/arrays.hpp"
#include "lanes/pack.hpp"

namespace lieopt {

namespace {

/// The steps of a call, from its tuple of tables and its amplitudes.
class BoundSteps {
  public:
    BoundSteps(const nb::tuple& given, Object amplitudes) {
        require(given.size() == 6, "steps must be six tables");
        const Array& profiles = arrays_.read(given[0], "profiles").shaped({any, any, any});
        const Array& tableau = arrays_.read(given[3], "tableau").shaped({any, any});
        const Index terms = profiles.length(1), entries = profiles.length(2);
        const Index stages = tableau.length(1), own = profiles.length(0);
        const auto diagonals =
            arrays_.read(given[1], "diagonals", Kind::integer).shaped({terms}).indices(2 * entries);
        for (Index t = 0; t < terms; ++t) steps.offsets.push_back(*diagonals[t] - entries);
        steps.profiles = profiles.stack(2);
        steps.phases = arrays_.input(given[2], "phases", {own, stages + 1, 2, entries});
        steps.tableau = tableau.shaped({stages + 1, stages}).stack(1);
        steps.idle = arrays_.input(given[4], "idle", {any, stages, terms}, Kind::complex);
        steps.mixing = arrays_.input(given[5], "mixing", {any, terms}, Kind::complex);
        const Index count = steps.idle.count, width = steps.mixing.count;
        steps.amplitudes = arrays_.input(amplitudes, "amplitudes", {any, count * stages, width});
        steps.entries = entries;
        const Index lanes = steps.lanes(), length = entries * lanes;
        const Index blocks = lanes == 1 ? own : steps.amplitudes.count / lanes;
        require(steps.profiles && steps.amplitudes && length == padded(length) &&
                    steps.amplitudes.count % lanes == 0,
                "the profiles or the pulses must fill whole packs");
        vectors = {blocks, 2, entries, lanes};
        history = {blocks, count, stages, 2, entries, lanes};
        gradients = {blocks * lanes, count * stages, width};
    }

    DiagonalSteps steps;
    Dimensions vectors, history, gradients;

  private:
    Arrays arrays_;
};

void bound_forward(const nb::tuple& given, Object amplitudes, Object x, Object stages) {
    const BoundSteps bound(given, amplitudes);
    Arrays arrays;
    const Output vectors = arrays.write(x, "x").shaped(bound.vectors).stack<double>(3);
    const Output kept = arrays.write(stages, "stages").shaped(bound.history).stack<double>(5);
    unlocked([&] { sweep_forward(bound.steps, vectors, kept); });
}

nb::object bound_backward(const nb::tuple& given, Object amplitudes, Object stages, Object forces,
                          Object costate) {
    const BoundSteps bound(given, amplitudes);
    Arrays arrays;
    const Input kept = arrays.input(stages, "stages", bound.history);
    Dimensions some = bound.history;
    some[2] = any;
    const Input pushes =
        forces.is_none() ? Input{} : arrays.read(forces, "forces").shaped(some).stack(3);
    const Output vectors = arrays.write(costate, "costate").shaped(bound.vectors).stack<double>(3);
    const Array& gradients = arrays.make(bound.gradients);
    unlocked(
        [&] { sweep_backward(bound.steps, kept, pushes, vectors, gradients.stack<double>(2)); });
    return gradients.object();
}

}  // namespace

void bind_diagonals(nb::module_& module) {
    module.def("diagonals_forward", bound_forward);
    module.def("diagonals_backward", bound_backward, nb::arg(), nb::arg(), nb::arg(),
               nb::arg().none(), nb::arg());
}

}  // namespace lieopt
