#include "bindings/arrays.hpp"
#include "groups/elements.hpp"
#include "groups/rotations.hpp"

namespace lieopt {
namespace {

/// A sparse matrix, from the rows, the columns and the values of its entries.
Sparse sparse_of(const nb::tuple& triplets, Index height, Index width) {
    require(triplets.size() == 3, "a sparse matrix must be its rows, columns and values");
    Arrays arrays;
    const Input values = arrays.input(triplets[2], "values", {any});
    const auto rows =
        arrays.read(triplets[0], "rows", Kind::integer).shaped({values.count}).indices(height - 1);
    const auto columns = arrays.read(triplets[1], "columns", Kind::integer)
                             .shaped({values.count})
                             .indices(width - 1);
    std::vector<Sparse::Entry> entries(values.count);
    for (Index k = 0; k < values.count; ++k) entries[k] = {*rows[k], *columns[k], *values[k]};
    return {height, std::move(entries)};
}

void make_algebra(Algebra* self, Index n, bool complex, Index dim, const nb::tuple& basis,
                  const nb::tuple& vee) {
    require(n > 0 && dim > 0, "n and dim must be positive");
    const Shape shape{n, complex ? 2 : 1};
    new (self)
        Algebra(shape, sparse_of(basis, dim, shape.size()), sparse_of(vee, dim, shape.size()));
}

nb::object bound_moved(const Algebra& algebra, Object x, Object g) {
    Arrays arrays;
    const auto [n, parts] = algebra.shape;
    const Array& steps = arrays.read(x, "x");
    const Array& result = arrays.make(steps.leading({algebra.dim}), {n, n}, kind_of(parts));
    Input elements;
    if (!g.is_none()) {
        const Array& given = arrays.read(g, "g", kind_of(parts));
        require(given.leading({n, n}) == steps.leading({any}), "g and x must be equal stacks");
        elements = given.stack(2);
    }
    unlocked([&] { moved(algebra, steps.stack(1), elements, result.stack<double>(2)); });
    return result.object();
}

nb::object bound_conjugated(const Algebra& algebra, Object g, Object back, Object rows, bool dual) {
    Arrays arrays;
    const auto [n, parts] = algebra.shape;
    const Array &ahead = arrays.read(g, "g", kind_of(parts)), &given = arrays.read(rows, "rows");
    const Array& behind = arrays.read(back, "back", kind_of(parts));
    const Dimensions stack = given.leading({any, algebra.dim});
    require(ahead.leading({n, n}) == stack && behind.leading({n, n}) == stack,
            "g, back and rows must be equal stacks");
    const Array& result = arrays.make(stack, {given.length(-2), algebra.dim});
    unlocked([&] {
        conjugated(algebra, ahead.stack(2), behind.stack(2), given.stack(2), dual,
                   result.stack<double>(2));
    });
    return result.object();
}

nb::object bound_paired(const Algebra& algebra, Object rows, Object mu) {
    Arrays arrays;
    const Array &momenta = arrays.read(mu, "mu"), &given = arrays.read(rows, "rows");
    const Dimensions stack = given.leading({any, algebra.dim});
    require(momenta.leading({algebra.dim}) == stack, "rows and mu must be equal stacks");
    const Array& result = arrays.make(stack, {given.length(-2), algebra.dim});
    unlocked([&] { paired(algebra, momenta.stack(1), given.stack(2), result.stack<double>(2)); });
    return result.object();
}

nb::object bound_products(Object left, Object right) {
    Arrays arrays;
    const Array &a = arrays.read(left, "left"), &b = arrays.read(right, "right");
    const Index n = a.length(-1);
    require(n > 0 && a.leading({n, n}) == b.leading({n, n}), "left and right must be equal stacks");
    const Array& result = arrays.make(a.leading({}));
    unlocked([&] { products({n, 1}, a.stack(2), b.stack(2), result.stack<double>(2)); });
    return result.object();
}

nb::object bound_exp(Object x) {
    Arrays arrays;
    const Array& twists = arrays.read(x, "x");
    const Index n = twists.length(-1) == 6 ? 4 : 3;
    const Array& result = arrays.make(twists.leading({3 * (n - 2)}), {n, n});
    unlocked([&] { rigid_exp(twists.stack(1), result.stack<double>(2)); });
    return result.object();
}

template <Translation translation>
nb::object bound_log(Object g, Object origin) {
    Arrays arrays;
    const Array& elements = arrays.read(g, "g");
    const Index n = elements.length(-1) == 4 ? 4 : 3;
    const Dimensions stack = elements.leading({n, n});
    const Input origins = origin.is_none()
                              ? Input()
                              : arrays.read(origin, "origin").shaped(elements.leading({})).stack(2);
    const Array& result = arrays.make(stack, {3 * (n - 2)});
    unlocked([&] { rigid_log(elements.stack(2), origins, translation, result.stack<double>(1)); });
    return result.object();
}

nb::tuple bound_log_derivatives(Object x, Object weights) {
    Arrays arrays;
    const Input residuals = arrays.input(x, "x", {any, any});
    const Index count = residuals.count, d = residuals.size;
    require(d == 3 || d == 6, "x must have 3 or 6 coordinates");
    const Input multipliers = arrays.input(weights, "weights", {count, d});
    const Array &jacobians = arrays.make({count, d, d}), &hessians = arrays.make({count, d, d});
    unlocked([&] {
        log_derivatives(residuals, multipliers, jacobians.stack<double>(2),
                        hessians.stack<double>(2));
    });
    return nb::make_tuple(jacobians.object(), hessians.object());
}

}  // namespace

void bind_groups(nb::module_& module) {
    nb::class_<Algebra>(module, "Algebra")
        .def("__init__", make_algebra)
        .def("moved", bound_moved, nb::arg(), nb::arg().none())
        .def("conjugated", bound_conjugated)
        .def("paired", bound_paired);
    module.def("products", bound_products);
    module.def("rigid_exp", bound_exp);
    module.def("rigid_log", bound_log<Translation::of_twist>, nb::arg(), nb::arg() = nb::none());
    module.def("pose_residual", bound_log<Translation::displacement>);
    module.def("log_derivatives", bound_log_derivatives);
}

}  // namespace lieopt
