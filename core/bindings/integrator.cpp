#include <nanobind/stl/array.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <bit>

#include "bindings/arrays.hpp"
#include "bindings/retractions.hpp"
#include "integrator/march.hpp"

namespace lieopt {
namespace {

// The tables come as named tuples, whose fields have the names of the structures' members.

Rule rule_of(Object tables) {
    Arrays arrays;
    const Index s = arrays.read(tables.attr("chart"), "chart").length(1);
    const Index joins = arrays.read(tables.attr("from_jet"), "from_jet").length(1);
    require(s > 0 && s + 2 <= lane_count && joins <= lane_count, "the rule must fit in the lanes");
    const auto map = [&](const char* name, Index height, Index width) {
        return LaneMap(arrays.input(tables.attr(name), name, {height, width}));
    };
    const auto pack = [&](const char* name, Index height) {
        return LaneMap(arrays.input(tables.attr(name), name, {height}))[0];
    };
    return {.chart = map("chart", s + 2, s),
            .dual = map("dual", s, s + 2),
            .ahead = map("ahead", s, s),
            .weights = pack("weights", s),
            .felt = pack("felt", s + 2),
            .straight = nb::cast<bool>(tables.attr("straight")),
            .response = map("response", s, s),
            .from_jet = map("from_jet", s, joins),
            .from_conjugates = map("from_conjugates", s, joins),
            .top = map("top", s, joins + s),
            .carry = map("carry", joins, joins + s),
            .shift = map("shift", joins, joins + s),
            .is_explicit = nb::cast<bool>(tables.attr("is_explicit"))};
}

void make_integrator(Integrator* self, const Algebra& algebra, Object tables, Object controls,
                     Object compliance, Object mobility, std::vector<double> drift, bool mirrored) {
    Arrays arrays;
    const Index d = algebra.dim;
    const Sparse rows(arrays.input(controls, "controls", {any, d}));
    const Index m = rows.height();
    require(std::ssize(drift) == d, "drift must have the algebra's coordinates");
    new (self) Integrator{
        algebra,
        rule_of(tables),
        {rows, rows.transposed(d), Sparse(arrays.input(compliance, "compliance", {m, m})),
         Sparse(arrays.input(mobility, "mobility", {d, d})), std::move(drift), mirrored}};
}

void make_fraction(Fraction* self, std::vector<double> above, std::vector<double> below,
                   std::vector<std::vector<double>> bezoutian, double radius, bool special,
                   bool factored) {
    const auto degree = bezoutian.size();
    require(
        degree > 0 && above.size() == degree + 1 && below.size() == degree + 1 &&
            std::ranges::all_of(bezoutian, [&](const auto& row) { return row.size() == degree; }),
        "the polynomials and their Bezoutian must have one degree");
    new (self) Fraction{std::move(above), std::move(below), std::move(bezoutian),
                        radius,           special,          factored};
}

void make_warped(Warped* self, std::variant<Rodrigues, Fraction> exponential,
                 std::vector<double> scales, std::vector<Index> parents, std::vector<Index> factors,
                 Object values, Object slopes) {
    const Index d = std::ssize(scales), count = std::ssize(parents);
    bool fits = d > 0 && count > 0 && std::ssize(factors) == count;
    for (Index m = 1; fits && m < count; ++m) {
        fits = 0 <= parents[m] && parents[m] < m && 0 <= factors[m] && factors[m] < d;
    }
    require(fits, "each monomial must be an earlier one times a coordinate");
    Arrays arrays;
    const auto rows = [&](Object table, const char* name, Index height) {
        const Input given = arrays.input(table, name, {height, any});
        require(0 < given.size && given.size <= count,
                "a polynomial must have the given monomials");
        std::vector<std::vector<double>> found(height);
        for (Index k = 0; k < height; ++k) found[k].assign(given[k], given[k] + given.size);
        return found;
    };
    new (self)
        Warped{std::move(exponential), std::move(scales),         std::move(parents),
               std::move(factors),     rows(values, "values", d), rows(slopes, "slopes", d * d)};
}

/// A writable array of the given `shape`, as a stack over its steps and members; none for `None`.
Output room(Arrays& arrays, Object object, const char* name, const Dimensions& shape,
            Kind kind = Kind::real) {
    if (object.is_none()) return {};
    return arrays.write(object, name, kind).shaped(shape).stack<double>(std::ssize(shape) - 2);
}

Exchange exchange_of(Arrays& arrays, Object given, const Integrator& integrator, Index steps,
                     Index batch) {
    const auto [n, parts] = integrator.algebra.shape;
    const Index d = integrator.algebra.dim, first = nb::cast<Index>(given.attr("first"));
    const Input fractions = arrays.input(given.attr("fractions"), "fractions", {any});
    const Index q = fractions.count;
    require(first >= 0 && q > 0 && first + q <= lane_count,
            "the felt points must lie in the lanes");
    const auto callback = std::bit_cast<Callback>(nb::cast<std::uintptr_t>(given.attr("callback")));
    const Input starts =
        arrays.read(given.attr("starts"), "starts").shaped({steps, batch}).stack(0);
    if (callback != nullptr) steps = batch = 1;
    const auto field = [&](const char* name, const Dimensions& shape, Kind kind = Kind::real) {
        return room(arrays, given.attr(name), name, shape, kind);
    };
    const Exchange exchange{starts,
                            field("times", {steps, batch, q}),
                            field("points", {steps, batch, q, n, n}, kind_of(parts)),
                            field("velocities", {steps, batch, q, d}),
                            field("gradients", {steps, batch, q, n, n}, kind_of(parts)),
                            field("forces", {steps, batch, q, d}),
                            field("stages", {steps, batch, 3, d, lane_count}),
                            fractions,
                            first,
                            nb::cast<bool>(given.attr("warm")),
                            callback};
    require(exchange.times && exchange.points && exchange.velocities && exchange.forces &&
                (callback == nullptr || !exchange.stages),
            "the exchange must have room for the loads, and with a callback none for stages");
    return exchange;
}

Index bound_march(const Integrator& integrator, const Retraction& retraction, Object lengths,
                  Object values, Object changes, Object tops, Object loads) {
    Arrays arrays;
    const auto [n, parts] = integrator.algebra.shape;
    const Index d = integrator.algebra.dim, m = integrator.mechanics.controls.height();
    require_fit(retraction, d);
    const Input h = arrays.input(lengths, "lengths", {any, any});
    if (!h) return h.count;
    const auto track = [&](const char* name, Dimensions shape, Kind kind = Kind::real) {
        shape.insert(shape.begin(), {h.count + 1, h.size});
        const auto of = [&](Object states) {
            return arrays.write(states.attr(name), name, kind)
                .shaped(shape)
                .stack<double>(std::ssize(shape) - 2);
        };
        return Track{of(values), changes.is_none() ? Output{} : of(changes)};
    };
    const Path path{h,
                    track("element", {n, n}, kind_of(parts)),
                    track("momentum", {d}),
                    track("jet", {integrator.rule.joins(), m}),
                    track("conjugates", {integrator.rule.joins(), m}),
                    room(arrays, tops, "tops", {h.count, h.size, integrator.rule.nodes(), m})};
    if (loads.is_none())
        return unlocked([&] { return march(integrator, retraction, path, nullptr); });
    const Exchange exchange = exchange_of(arrays, loads, integrator, h.count, h.size);
    return unlocked([&] { return march(integrator, retraction, path, &exchange); });
}

}  // namespace

void bind_integrator(nb::module_& module) {
    using Form = std::array<double, 9>;
    const nb::arg given;
    const auto optional = nb::arg().none();
    nb::class_<Rodrigues>(module, "Rodrigues")
        .def(nb::init<Form, Form, bool, std::vector<double>, double, double>());
    nb::class_<Fraction>(module, "Fraction").def("__init__", make_fraction);
    nb::class_<Warped>(module, "Warped").def("__init__", make_warped);
    nb::class_<Integrator>(module, "Integrator")
        .def("__init__", make_integrator, nb::keep_alive<1, 2>())
        .def("march", bound_march, given, given, given, optional, optional, optional);
}

}  // namespace lieopt
