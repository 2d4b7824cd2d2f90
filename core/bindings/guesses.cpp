#include "bindings/arrays.hpp"
#include "guesses/bfgs.hpp"
#include "guesses/chains.hpp"

namespace lieopt {
namespace {

nb::tuple bound_chains(Object steps, Object durations, Object variances, Object surcharges,
                       Object first, Object last) {
    Arrays arrays;
    const Array& given = arrays.read(steps, "steps").shaped({any, any, any});
    require(bool(given.stack(2)), "there must be intervals, ways and amplitudes");
    const Index intervals = given.length(0), count = given.length(1), width = given.length(2);
    const Ways ways{given.stack(2),
                    arrays.input(surcharges, "surcharges", {intervals, count}),
                    arrays.input(durations, "durations", {intervals}),
                    arrays.input(variances, "variances", {intervals + 1}),
                    arrays.optional(first, "first", {width}),
                    arrays.optional(last, "last", {width})};
    const Array& costs = arrays.make({count});
    const Array& choices = arrays.make({count, intervals}, {}, Kind::integer);
    unlocked([&] {
        cheapest_chains(ways, costs.stack<double>(0).data, choices.stack<std::int64_t>(1));
    });
    return nb::make_tuple(costs.object(), choices.object());
}

nb::object bound_update(Object inverses, Object steps, Object changes, Object gradients) {
    Arrays arrays;
    const Array& given = arrays.read(steps, "steps").shaped({any, any});
    const Index count = given.length(0), n = given.length(1);
    require(count * n > 0, "there must be steps");
    const Output matrices =
        arrays.write(inverses, "inverses").shaped({count, n, n}).stack<double>(2);
    const Input differences = arrays.input(changes, "changes", {count, n});
    const Input slopes = arrays.input(gradients, "gradients", {count, n});
    const Array& ways = arrays.make({count, n});
    unlocked([&] {
        update_inverses(matrices, given.stack(1), differences, slopes, ways.stack<double>(1));
    });
    return ways.object();
}

}  // namespace

void bind_guesses(nb::module_& module) {
    const nb::arg given;
    const auto optional = nb::arg().none();
    module.def("cheapest_chains", bound_chains, given, given, given, given, optional, optional);
    module.def("update_inverses", bound_update);
}

}  // namespace lieopt
