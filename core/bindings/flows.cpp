#include "bindings/pieces.hpp"
#include "flows/collocation.hpp"
#include "flows/derivatives.hpp"
#include "flows/flow.hpp"

namespace lieopt {
namespace {

/// The Jacobians that the `kernel` writes, and the curvatures if it `curves`, or else `None`.
template <class Kernel>
nb::tuple with_results(Index count, Unknowns unknowns, bool curves, const Kernel& kernel) {
    Arrays arrays;
    const Index size = unknowns.size();
    const Array& jacobians = arrays.make({count, unknowns.states(), size});
    const Array& curvatures = arrays.make({curves ? count : 0, size, size});
    unlocked([&] { kernel(jacobians.stack<double>(2), curvatures.stack<double>(2)); });
    return nb::make_tuple(jacobians.object(), curves ? curvatures.object() : nb::none());
}

nb::object bound_frames(const BoundPieces& self, Object x) {
    Arrays arrays;
    const Input points = arrays.input(x, "x", {any});
    const Array& result = self.elements(arrays, {self.count(), points.count});
    unlocked([&] { frames(self.pieces, points, result.stack<double>(3)); });
    return result.object();
}

nb::object bound_onward(const BoundPieces& self, Object owners, Object x) {
    Arrays arrays;
    const Input points = arrays.input(x, "x", {any});
    const Array& given = arrays.read(owners, "owners", Kind::integer).shaped({points.count});
    const auto pieces = given.indices(self.count() - 1);
    const Array& result = self.elements(arrays, {points.count});
    unlocked([&] { onward(self.pieces, pieces, points, result.stack<double>(2)); });
    return result.object();
}

nb::tuple bound_cross(const BoundPieces& self, Object starts) {
    Arrays arrays;
    const auto [n, parts] = self.pieces.algebra.shape;
    const Input first = arrays.input(starts, "starts", {self.count(), n, n}, kind_of(parts));
    const Array &middle = self.elements(arrays, {self.count()}),
                &last = self.elements(arrays, {self.count()});
    unlocked([&] { cross(self.pieces, first, middle.stack<double>(2), last.stack<double>(2)); });
    return nb::make_tuple(middle.object(), last.object());
}

nb::object bound_moments(const BoundPieces& self, Object costates, Object x, Object moments) {
    Arrays arrays;
    const Index d = self.pieces.algebra.dim;
    const Input momenta = arrays.input(costates, "costates", {self.count(), d});
    const Input points = arrays.input(x, "x", {any});
    const Input table = arrays.input(moments, "moments", {any, points.count});
    const Array& result = arrays.make({self.count(), table.count, d});
    unlocked(
        [&] { momentum_moments(self.pieces, momenta, points, table, result.stack<double>(2)); });
    return result.object();
}

nb::tuple bound_derivatives(const BoundPieces& self, const nb::tuple& quadrature,
                            const nb::tuple& joints, Index parameters) {
    Arrays arrays;
    const Linearisation at = self.linearised(arrays, quadrature, joints, parameters);
    return with_results(self.count(), at.unknowns, !joints[3].is_none(),
                        [&](Output first, Output second) { exact_derivatives(at, first, second); });
}

nb::tuple bound_sampled(const nb::tuple& quadrature, Object samples, Object incoming,
                        Object readout, Object brackets, Index parameters) {
    Arrays arrays;
    const Quadrature rule = quadrature_of(arrays, quadrature);
    const Array& given = arrays.read(samples, "samples").shaped({any, rule.points(), any, any});
    const Index count = given.length(0), m = given.length(2), d = given.length(3);
    const Index r = arrays.read(incoming, "incoming").length(1);
    const Sampled sampled{given.stack(3), arrays.input(incoming, "incoming", {count, r, d}),
                          arrays.input(readout, "readout", {count, r, d}),
                          arrays.optional(brackets, "brackets", {count, d, d})};
    require(m > 0 && d > 0 && r > 0 && parameters >= 0, "a stage must have unknowns of each kind");
    const Unknowns unknowns{d, r, parameters, m, rule.size()};
    return with_results(count, unknowns, !brackets.is_none(), [&](Output first, Output second) {
        sampled_derivatives(sampled, rule, unknowns, first, second);
    });
}

nb::tuple bound_collocate(Object butcher, Object weights, Object members,
                          const nb::tuple& operators, Object starts, double accuracy) {
    require(operators.size() == 3, "operators must be their pointers, columns and entries");
    Arrays arrays;
    const Array& first = arrays.read(starts, "starts", Kind::complex).shaped({any, any, any});
    const Array& entries =
        arrays.read(operators[2], "entries", Kind::complex).shaped({any, any, any});
    const Index batch = first.length(0), k = first.length(1), n = first.length(2);
    const Index count = entries.length(1), nonzeros = entries.length(2);
    const Array& given = arrays.read(weights, "weights").shaped({batch, any, lane_count, count});
    const LinearFlows flows{
        {arrays.read(operators[0], "pointers", Kind::integer).shaped({n + 1}).indices(nonzeros),
         arrays.read(operators[1], "columns", Kind::integer).shaped({nonzeros}).indices(n - 1),
         entries.stack(2), count},
        arrays.input(butcher, "butcher", {lane_count + 1, lane_count}),
        given.stack(3),
        arrays.read(members, "members", Kind::integer)
            .shaped({batch})
            .indices(entries.length(0) - 1),
        first.stack(2),
        given.length(1),
        accuracy};
    const Array& stages = arrays.make({batch, flows.steps, lane_count, k, n}, {}, Kind::complex);
    const Array& ends = arrays.make({batch, flows.steps, k, n}, {}, Kind::complex);
    unlocked([&] { collocate(flows, stages.stack<double>(4), ends.stack<double>(3)); });
    return nb::make_tuple(stages.object(), ends.object());
}

}  // namespace

void bind_flows(nb::module_& module) {
    const nb::arg given;
    const auto optional = nb::arg().none();
    nb::class_<BoundPieces>(module, "Pieces")
        .def(nb::init<const Algebra&, Object, Object, Object, Object, Object>(), given, given,
             optional, optional, given, given, nb::keep_alive<1, 2>())
        .def("frames", bound_frames)
        .def("onward", bound_onward)
        .def("cross", bound_cross)
        .def("momentum_moments", bound_moments)
        .def("derivatives", bound_derivatives);
    module.def("sampled_derivatives", bound_sampled, given, given, given, given, optional, given);
    module.def("collocate", bound_collocate);
}

}  // namespace lieopt
