#include "bindings/pieces.hpp"
#include "stages/residuals.hpp"
#include "stages/streaming.hpp"

namespace lieopt {
namespace {

/// A chain with its storage.
class BoundChain {
  public:
    BoundChain(Index copies, Index flowing, Object shift, Object scales) {
        const Array& rows = held_.read(shift, "shift").shaped({any, any});
        const Layout layout{copies, flowing + rows.length(0), flowing, rows.length(1)};
        require(copies >= 0 && flowing > 0 && layout.own() > 0,
                "a stage must have states and unknowns");
        const Input factors = held_.input(scales, "scales", {any, rows.length(0)});
        const Index count = factors.count, carried = layout.carried();
        const Factors room{held_.make({count, flowing, layout.size}).stack<double>(2),
                           held_.make({count, layout.own(), layout.length()}).stack<double>(2),
                           held_.make({count + 1, carried * (carried + 1) / 2}).stack<double>(1)};
        chain_ = {layout, Sparse(rows.stack(1)), factors, room};
    }

    void set_last(Object value) const {
        Arrays arrays;
        const Index size = layout().carried();
        chain_.set_value(count(), {arrays.input(value, "value", {size, size}).data, size});
    }

    nb::object first_value() const {
        Arrays arrays;
        const Index size = layout().carried();
        const Array& result = arrays.make({size, size});
        chain_.get_value(0, {result.stack<double>(1).data, size});
        return result.object();
    }

    Index sweep_back(Index first, Index stop, const nb::tuple& model, Object shares,
                     Object gradients, Object defects) const {
        Arrays arrays;
        const Blocks blocks = blocks_of(arrays, first, stop, model, shares);
        const LinearTerms linear = linear_of(arrays, gradients, defects);
        return unlocked([&] { return chain_.sweep_back(blocks, linear, stop); });
    }

    Index sweep_streaming(Index stop, const BoundPieces& pieces, const nb::tuple& quadrature,
                          const nb::tuple& joints, Object given, Object gradients,
                          Object defects) const {
        Arrays arrays;
        const Index size = layout().size,
                    r = arrays.read(given.attr("node_convex"), "node_convex").length(1);
        const Linearisation at =
            pieces.linearised(arrays, quadrature, joints, layout().flowing - r);
        require(pieces.count() == count() && at.unknowns.size() == size && at.unknowns.rank == r &&
                    0 < stop && stop <= count(),
                "the pieces must be those of the chain");
        const auto field = [&](const char* name, const Dimensions& shape) {
            return arrays.input(given.attr(name), name, shape);
        };
        const bool is_damped = !given.attr("damping").is_none();
        const StageTerms terms{field("energy", {size, size}),
                               field("stiffness", {count()}),
                               is_damped ? field("damper", {size, size}) : Input{},
                               is_damped ? field("damping", {count()}) : Input{},
                               field("node_convex", {count() + 1, r, r}),
                               field("node_curvature", {count() + 1, r, r}),
                               field("shares", {count() + 1})};
        const LinearTerms linear = linear_of(arrays, gradients, defects);
        return unlocked([&] { return lieopt::sweep_streaming(chain_, at, terms, linear, stop); });
    }

    nb::object own_hessian(Index first, Index stage, const nb::tuple& model, Object shares,
                           Object gradients, Object defects) const {
        Arrays arrays;
        const Blocks blocks = blocks_of(arrays, first, stage + 1, model, shares);
        const Array& result = arrays.make({layout().own(), layout().own()});
        chain_.own_hessian(blocks, linear_of(arrays, gradients, defects), stage,
                           {result.stack<double>(1).data, layout().own()});
        return result.object();
    }

    void sweep_forward(Object defects, Index first, Index ruled, Object path,
                       Object costates) const {
        Arrays arrays;
        require(0 <= first && first <= count(), "first must be a node");
        const Input gaps = arrays.input(defects, "defects", {count(), layout().state});
        const Array& moves = arrays.write(path, "path").shaped({count() + 1, layout().length()});
        const Array& slopes = arrays.write(costates, "costates").shaped({count(), layout().state});
        unlocked([&] {
            chain_.sweep_forward(gaps, first, ruled, moves.stack<double>(1),
                                 slopes.stack<double>(1));
        });
    }

    double log_determinant() const { return chain_.log_determinant(); }

    nb::object covariances(Object first) const {
        Arrays arrays;
        const Index size = layout().carried() - 1;
        const Input given = arrays.input(first, "first", {size, size});
        const Array& result = arrays.make({count() + 1, size, size});
        std::copy_n(given.data, size * size, result.stack<double>(2).data);
        unlocked([&] { chain_.sweep_covariances(result.stack<double>(2)); });
        return result.object();
    }

    nb::object covariances_of(Object covariances, Object stages, Object jacobians) const {
        Arrays arrays;
        const Index states = layout().carried() - 1, size = layout().size;
        const Input known = arrays.input(covariances, "covariances", {count() + 1, states, states});
        const auto at =
            arrays.read(stages, "stages", Kind::integer).shaped({any}).indices(count() - 1);
        const Array& given = arrays.read(jacobians, "jacobians").shaped({at.count, any, size});
        const Index height = given.length(1);
        const Array& result = arrays.make({at.count, height, height});
        unlocked([&] {
            const RowStorage<> rows(height, layout().length());
            for (Index k = 0; k < at.count; ++k) {
                std::fill(rows[0], rows[height], 0.0);
                assign(Table<>{given.stack(2)[k], size}, rows.from(0, layout().first()), height,
                       size);
                chain_.covariance_of(*at[k], known, rows, height, result.stack<double>(2)[k]);
            }
        });
        return result.object();
    }

  private:
    const Layout& layout() const { return chain_.layout; }
    Index count() const { return chain_.count(); }

    Blocks blocks_of(Arrays& arrays, Index first, Index stop, const nb::tuple& model,
                     Object shares) const {
        require(model.size() == 3, "a model must be the flows, the convex part and the curvature");
        const Index size = layout().size;
        const Input flows = arrays.input(model[0], "flows", {any, layout().flowing, size});
        require(0 <= first && first < stop && stop <= std::min(first + flows.count, count()),
                "the stages must lie within the model and the chain");
        return {first, flows, arrays.input(model[1], "convex", {flows.count, size, size}),
                arrays.input(model[2], "curvature", {flows.count, size, size}),
                arrays.input(shares, "shares", {count() + 1})};
    }

    LinearTerms linear_of(Arrays& arrays, Object gradients, Object defects) const {
        return {arrays.input(gradients, "gradients", {count() + 1, layout().size}),
                arrays.input(defects, "defects", {count(), layout().state})};
    }

    Arrays held_;
    Chain chain_;
};

nb::object bound_lowest_state(Object form, Object free, double ridge) {
    Arrays arrays;
    const Input columns = arrays.input(free, "free", {any, any});
    const Input matrix = arrays.input(form, "form", {1 + columns.count, 1 + columns.count});
    const Array& state = arrays.make({matrix.count});
    const bool found = lowest_state(matrix, columns, ridge, state.stack<double>(0).data);
    return found ? state.object() : nb::none();
}

void bound_add_residuals(Object nodes, Object jacobians, Object hessians, Object pulls,
                         Object compliances, Object gradients, Object convex, Object curvature) {
    Arrays arrays;
    const Array& slopes = arrays.read(jacobians, "jacobians").shaped({any, any, any});
    const Index count = slopes.length(0), entries = slopes.length(1), r = slopes.length(2);
    const Array& sums = arrays.write(gradients, "gradients").shaped({any, any});
    const Dimensions squares{sums.length(0), r, r};
    const Residuals residuals{
        arrays.read(nodes, "nodes", Kind::integer).shaped({count}).indices(sums.length(0) - 1),
        slopes.stack(2), arrays.input(hessians, "hessians", {count, r, r}),
        arrays.input(pulls, "pulls", {count, entries}),
        arrays.input(compliances, "compliances", {count, any})};
    require(sums.length(1) >= r, "gradients must hold the point's coordinates");
    require(residuals.compliances.size == 1 || residuals.compliances.size == entries,
            "compliances must be for each entry, or one for all");
    const NodeModels models{sums.stack<double>(1),
                            arrays.write(convex, "convex").shaped(squares).stack<double>(2),
                            arrays.write(curvature, "curvature").shaped(squares).stack<double>(2)};
    unlocked([&] { add_residuals(residuals, models); });
}

}  // namespace

void bind_stages(nb::module_& module) {
    nb::class_<BoundChain>(module, "Chain")
        .def(nb::init<Index, Index, Object, Object>())
        .def("set_last", &BoundChain::set_last)
        .def("first_value", &BoundChain::first_value)
        .def("sweep_back", &BoundChain::sweep_back)
        .def("sweep_streaming", &BoundChain::sweep_streaming)
        .def("own_hessian", &BoundChain::own_hessian)
        .def("sweep_forward", &BoundChain::sweep_forward)
        .def("log_determinant", &BoundChain::log_determinant)
        .def("covariances", &BoundChain::covariances)
        .def("covariances_of", &BoundChain::covariances_of);
    module.def("lowest_state", bound_lowest_state);
    module.def("add_residuals", bound_add_residuals);
}

}  // namespace lieopt
