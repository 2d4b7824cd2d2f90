#include "bindings/arrays.hpp"
#include "flows/collocation.hpp"
#include "flows/derivatives.hpp"
#include "flows/flow.hpp"

namespace lieopt {
namespace {

/// The pieces of one path, with the arrays that they refer to.
class BoundPieces {
public:
    BoundPieces(const Algebra& algebra, Object powers, Object controls, Object drift,
                Object coefficients, Object lengths)
        : pieces_{algebra, {}, {}, {}, {}, {}}, n_(algebra.shape.n), kind_(kind_of(algebra.shape.parts)) {
        pieces_.lengths = held_.input(lengths, "lengths", {any});
        pieces_.powers = held_.input(powers, "powers", {any, any});
        require(pieces_.powers && pieces_.powers.size == pieces_.size(), "powers must be square");
        pieces_.controls = held_.optional(controls, "controls", {any, algebra.dim});
        pieces_.drift = held_.optional(drift, "drift", {algebra.dim});
        pieces_.coefficients =
            held_.input(coefficients, "coefficients", {count(), pieces_.size(), pieces_.width()});
    }

    nb::object frames(Object x) const {
        Arrays arrays;
        const Input points = arrays.input(x, "x", {any});
        const Array& result = arrays.make({count(), points.count, n_, n_}, {}, kind_);
        unlocked([&] { lieopt::frames(pieces_, points, result.stack<double>(3)); });
        return result.object();
    }

    nb::object onward(Object owners, Object x) const {
        Arrays arrays;
        const Input points = arrays.input(x, "x", {any});
        const auto pieces = arrays.read(owners, "owners", Kind::integer).shaped({points.count}).indices(count() - 1);
        const Array& result = arrays.make({points.count, n_, n_}, {}, kind_);
        unlocked([&] { lieopt::onward(pieces_, pieces, points, result.stack<double>(2)); });
        return result.object();
    }

    nb::tuple cross(Object starts) const {
        Arrays arrays;
        const Dimensions shape{count(), n_, n_};
        const Input first = arrays.input(starts, "starts", shape, kind_);
        const Array &middle = arrays.make(shape, {}, kind_), &last = arrays.make(shape, {}, kind_);
        unlocked([&] { lieopt::cross(pieces_, first, middle.stack<double>(2), last.stack<double>(2)); });
        return nb::make_tuple(middle.object(), last.object());
    }

    nb::object momentum_moments(Object costates, Object x, Object moments) const {
        Arrays arrays;
        const Index d = pieces_.algebra.dim;
        const Input pulls = arrays.input(costates, "costates", {count(), d});
        const Input points = arrays.input(x, "x", {any});
        const Input table = arrays.input(moments, "moments", {any, points.count});
        const Array& result = arrays.make({count(), table.count, d});
        unlocked([&] { lieopt::momentum_moments(pieces_, pulls, points, table, result.stack<double>(2)); });
        return result.object();
    }

    nb::tuple derivatives(const nb::tuple& quadrature, Object first_axes, Object last_axes,
                          Object defects, Object costates, Index parameters) const {
        Arrays arrays;
        const Index d = pieces_.algebra.dim;
        const bool spins = !first_axes.is_none();
        const Index r = spins ? arrays.read(first_axes, "first_axes").length(1) : d;
        require(spins != last_axes.is_none(), "both ends must have axes, or neither");
        const Joints joints{arrays.optional(first_axes, "first_axes", {count(), r, d}),
                            arrays.optional(last_axes, "last_axes", {count(), r, d}),
                            arrays.optional(defects, "defects", {count(), d}),
                            arrays.optional(costates, "costates", {count(), r})};
        const Quadrature rule = rule_of(arrays, quadrature);
        const Input x = arrays.input(quadrature[0], "x", {rule.points()});
        const Unknowns unknowns{d, r, parameters, pieces_.width(), spins};
        return with_results(count(), rule, unknowns, !costates.is_none(), [&](Output first, Output second) {
            exact_derivatives(pieces_, x, rule, unknowns, joints, first, second);
        });
    }

    /// From the points x, the values there, the moments, and the ordered values.
    static Quadrature rule_of(Arrays& arrays, const nb::tuple& quadrature) {
        require(quadrature.size() == 4, "a quadrature must have four arrays");
        const Input values = arrays.input(quadrature[1], "values", {any, any});
        require(bool(values), "a quadrature must have points and polynomials");
        return {values, arrays.input(quadrature[2], "moments", {values.size, values.count}),
                arrays.input(quadrature[3], "ordered", {values.count * values.size, values.count})};
    }

    /// The Jacobians that the `kernel` writes, and the curvatures if it `curves`, or else `None`.
    template <class Kernel>
    static nb::tuple with_results(Index count, Quadrature rule, Unknowns unknowns, bool curves,
                                  const Kernel& kernel) {
        require(unknowns.rank > 0 && unknowns.parameters >= 0, "the unknowns must be counted from 0");
        Arrays arrays;
        const Index size = unknowns.states() + rule.size() * unknowns.width;
        const Array& jacobians = arrays.make({count, unknowns.states(), size});
        const Array& curvatures = arrays.make({curves ? count : 0, size, size});
        unlocked([&] { kernel(jacobians.stack<double>(2), curvatures.stack<double>(2)); });
        return nb::make_tuple(jacobians.object(), curves ? curvatures.object() : nb::none());
    }

private:
    Index count() const { return pieces_.lengths.count; }

    Arrays held_;
    Pieces pieces_;
    Index n_;
    Kind kind_;
};

nb::tuple bound_sampled(const nb::tuple& quadrature, Object samples, Object incoming, Object readout,
                        Object brackets, Index parameters) {
    Arrays arrays;
    const Quadrature rule = BoundPieces::rule_of(arrays, quadrature);
    const Array& given = arrays.read(samples, "samples").shaped({any, rule.points(), any, any});
    const Index count = given.length(0), m = given.length(2), d = given.length(3);
    const Index r = arrays.read(incoming, "incoming").length(1);
    const Sampled sampled{given.stack(3), arrays.input(incoming, "incoming", {count, r, d}),
                          arrays.input(readout, "readout", {count, r, d}),
                          arrays.optional(brackets, "brackets", {count, d, d})};
    require(m > 0 && d > 0, "samples must have amplitudes and coordinates");
    const Unknowns unknowns{d, r, parameters, m, r < d};
    return BoundPieces::with_results(count, rule, unknowns, !brackets.is_none(), [&](Output first, Output second) {
        sampled_derivatives(sampled, rule, unknowns, first, second);
    });
}

nb::tuple bound_collocate(Object butcher, Object weights, Object members, const nb::tuple& operators,
                          Object starts, double accuracy) {
    require(operators.size() == 3, "operators must be their pointers, columns and entries");
    Arrays arrays;
    const Array& first = arrays.read(starts, "starts", Kind::complex).shaped({any, any, any});
    const Array& entries = arrays.read(operators[2], "entries", Kind::complex).shaped({any, any, any});
    const Index batch = first.length(0), k = first.length(1), n = first.length(2);
    const Index count = entries.length(1), nonzeros = entries.length(2);
    const Array& given = arrays.read(weights, "weights").shaped({batch, any, lane_count, count});
    const LinearFlows flows{
        {arrays.read(operators[0], "pointers", Kind::integer).shaped({n + 1}).indices(nonzeros),
         arrays.read(operators[1], "columns", Kind::integer).shaped({nonzeros}).indices(n - 1),
         entries.stack(2), count},
        arrays.input(butcher, "butcher", {lane_count + 1, lane_count}),
        given.stack(3),
        arrays.read(members, "members", Kind::integer).shaped({batch}).indices(entries.length(0) - 1),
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
        .def("frames", &BoundPieces::frames)
        .def("onward", &BoundPieces::onward)
        .def("cross", &BoundPieces::cross)
        .def("momentum_moments", &BoundPieces::momentum_moments)
        .def("derivatives", &BoundPieces::derivatives, given, optional, optional, optional, optional, given);
    module.def("sampled_derivatives", bound_sampled, given, given, given, given, optional, given);
    module.def("collocate", bound_collocate);
}

}  // namespace lieopt
