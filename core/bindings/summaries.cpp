#include "stages/summaries.hpp"

#include "bindings/arrays.hpp"

namespace lieopt {

namespace {

constexpr Index most_modes = 64;  // far more than any basis has

nb::tuple bound_summarise(Object places, Object precisions, Object values, Object edges,
                          Index modes) {
    Arrays arrays;
    const Array& given = arrays.read(values, "values").shaped({any, any});
    const Index count = given.length(0), entries = given.length(1);
    const Series series{arrays.input(places, "places", {count}),
                        arrays.input(precisions, "precisions", {count}), given.stack(1),
                        arrays.read(edges, "edges", Kind::integer).shaped({any}).indices(count)};
    const Index pieces = series.edges.count - 1;
    require(count * entries > 0 && pieces > 0, "there must be values and pieces");
    require(2 <= modes && modes <= most_modes, "modes must be from 2 to 64");
    require(std::is_sorted(series.edges[0], series.edges[pieces + 1]), "edges must be in order");
    const Array& factors = arrays.make({pieces, modes, modes + entries});
    const Array& remainders = arrays.make({pieces});
    unlocked(
        [&] { summarise(series, modes, factors.stack<double>(2), remainders.stack<double>(0)); });
    return nb::make_tuple(factors.object(), remainders.object());
}

}  // namespace

void bind_summaries(nb::module_& module) { module.def("summarise", bound_summarise); }

}  // namespace lieopt
