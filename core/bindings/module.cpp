// The extension `lieopt._core`. Its stub file, `_core.pyi`, documents each function.

#include "bindings/arrays.hpp"
#include "lanes/parallel.hpp"

namespace {

void raise_any_interrupt() {
    const nanobind::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw nanobind::python_error();
}

}  // namespace

NB_MODULE(_core, module) {
    using namespace lieopt;
    nb::set_leak_warnings(false);  // a cache may hold groups until the interpreter has ended
    set_interruption(raise_any_interrupt);
    module.attr("LANES") = lane_count;
    module.def("set_thread_count", set_thread_count);
    bind_groups(module);
    bind_projective(module);
    bind_flows(module);
    bind_diagonals(module);
    bind_guesses(module);
    bind_stages(module);
    bind_summaries(module);
    bind_integrator(module);
    bind_odes(module);
}
