#include "groups/projective.hpp"

#include "bindings/arrays.hpp"

namespace lieopt {
namespace {

/// One call's space and elements.
struct Call {
    Call(const Algebra& algebra, Object frame, Object g)
        : n(algebra.shape.n),
          space{algebra, arrays.input(frame, "frame", {2 * n - 1, n}, Kind::complex)},
          given(arrays.read(g, "g", Kind::complex)),
          stack(given.leading({n, n})),
          elements(given.stack(2)) {
        require(algebra.shape.parts == 2, "the group must be complex");
    }

    /// An argument that has one array of the given `shape` for each element.
    Input each(Object object, const char* name, const Dimensions& shape, Kind kind) {
        const Array& array = arrays.read(object, name, kind);
        require(array.leading(shape) == stack, "the arguments must be equal stacks");
        return array.stack(std::ssize(shape));
    }

    Arrays arrays;
    Index n;
    Projective space;
    const Array& given;
    Dimensions stack;
    Input elements;
};

nb::object residuals(const Algebra& algebra, Object frame, Object g, Object targets) {
    Call call(algebra, frame, g);
    const Input lines = call.each(targets, "targets", {call.n}, Kind::complex);
    const Array& result = call.arrays.make(call.stack, {2 * call.n});
    unlocked([&] { call.space.residuals(call.elements, lines, result.stack<double>(1)); });
    return result.object();
}

nb::object displacements(const Algebra& algebra, Object frame, Object g, Object h) {
    Call call(algebra, frame, g);
    const Input others = call.each(h, "h", {call.n, call.n}, Kind::complex);
    const Array& result = call.arrays.make(call.stack, {algebra.dim});
    unlocked([&] { call.space.displacements(call.elements, others, result.stack<double>(1)); });
    return result.object();
}

nb::object tangents(const Algebra& algebra, Object frame, Object g) {
    Call call(algebra, frame, g);
    const Array& result = call.arrays.make(call.stack, {call.space.rank(), algebra.dim});
    unlocked([&] { call.space.tangents(call.elements, result.stack<double>(2)); });
    return result.object();
}

nb::tuple derivatives(const Algebra& algebra, Object frame, Object g, Object targets,
                      Object weights) {
    Call call(algebra, frame, g);
    const Index r = call.space.rank();
    const Input lines = call.each(targets, "targets", {call.n}, Kind::complex);
    const Input multipliers = call.each(weights, "weights", {2 * call.n}, Kind::real);
    const Array& jacobians = call.arrays.make(call.stack, {2 * call.n, r});
    const Array& hessians = call.arrays.make(call.stack, {r, r});
    unlocked([&] {
        call.space.derivatives(call.elements, lines, multipliers, jacobians.stack<double>(2),
                               hessians.stack<double>(2));
    });
    return nb::make_tuple(jacobians.object(), hessians.object());
}

}  // namespace

void bind_projective(nb::module_& module) {
    module.def("projective_residuals", residuals);
    module.def("projective_displacements", displacements);
    module.def("projective_tangents", tangents);
    module.def("projective_derivatives", derivatives);
}

}  // namespace lieopt
