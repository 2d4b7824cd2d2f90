#include "flows/diagonals.hpp"

#include "bindings/arrays.hpp"
#include "lanes/pack.hpp"

namespace lieopt {

namespace {

/// The steps of a call, from its tuple of profiles, their diagonals, phases and the tableau.
class BoundSteps {
  public:
    BoundSteps(const nb::tuple& given, Object coefficients) {
        require(given.size() == 4, "steps must be profiles, diagonals, phases and a tableau");
        const Array& profiles = arrays_.read(given[0], "profiles").shaped({any, any, any});
        const Array& tableau = arrays_.read(given[3], "tableau").shaped({any, any});
        const Index blocks = profiles.length(0), terms = profiles.length(1);
        const Index length = profiles.length(2), stages = tableau.length(1);
        require(blocks * terms * length * stages > 0 && length == padded(length),
                "the profiles must fill whole packs");
        const auto diagonals =
            arrays_.read(given[1], "diagonals", Kind::integer).shaped({terms}).indices(2 * length);
        for (Index t = 0; t < terms; ++t) steps.offsets.push_back(*diagonals[t] - length);
        steps.profiles = profiles.stack(2);
        steps.phases = arrays_.input(given[2], "phases", {blocks, stages + 1, 2, length});
        steps.tableau = tableau.shaped({stages + 1, stages}).stack(1);
        steps.coefficients =
            arrays_.input(coefficients, "coefficients", {any, stages, terms}, Kind::complex);
        steps.length = length;
        vectors = {blocks, 2, length};
        history = {blocks, steps.coefficients.count, stages, 2, length};
        gradients = {blocks, steps.coefficients.count, stages, terms};
    }

    DiagonalSteps steps;
    Dimensions vectors, history, gradients;

  private:
    Arrays arrays_;
};

void bound_forward(const nb::tuple& given, Object coefficients, Object x, Object stages) {
    const BoundSteps bound(given, coefficients);
    Arrays arrays;
    const Output vectors = arrays.write(x, "x").shaped(bound.vectors).stack<double>(2);
    const Output kept = arrays.write(stages, "stages").shaped(bound.history).stack<double>(4);
    unlocked([&] { sweep_forward(bound.steps, vectors, kept); });
}

nb::object bound_backward(const nb::tuple& given, Object coefficients, Object stages, Object forces,
                          Object costate) {
    const BoundSteps bound(given, coefficients);
    Arrays arrays;
    const Input kept = arrays.input(stages, "stages", bound.history);
    const Input pushes = forces.is_none() ? Input{} : arrays.input(forces, "forces", bound.history);
    const Output vectors = arrays.write(costate, "costate").shaped(bound.vectors).stack<double>(2);
    const Array& gradients = arrays.make(bound.gradients, {}, Kind::complex);
    unlocked(
        [&] { sweep_backward(bound.steps, kept, pushes, vectors, gradients.stack<double>(3)); });
    return gradients.object();
}

}  // namespace

void bind_diagonals(nb::module_& module) {
    module.def("diagonals_forward", bound_forward);
    module.def("diagonals_backward", bound_backward, nb::arg(), nb::arg(), nb::arg(),
               nb::arg().none(), nb::arg());
}

}  // namespace lieopt
