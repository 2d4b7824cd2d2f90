#include <optional>
#include <tuple>

#include "bindings/model.hpp"
#include "stages/coefficients.hpp"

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

    Index factorise(const BoundModel& model, Object flows, const nb::tuple& linear,
                    Index stop) const {
        const Sweep sweep(*this, model, flows, linear);
        require(0 < stop && stop <= count(), "stop must be a node after the first");
        return unlocked([&] {
            return lieopt::factorise(chain_, model.model, sweep.flows, sweep.linear, stop);
        });
    }

    nb::object own_hessian(const BoundModel& model, Object flows, const nb::tuple& linear,
                           Index stage) const {
        const Sweep sweep(*this, model, flows, linear);
        require(0 <= stage && stage < count(), "stage must have a piece");
        Arrays arrays;
        const Array& result = arrays.make({layout().own(), layout().own()});
        lieopt::own_hessian(chain_, model.model, sweep.flows, sweep.linear, stage,
                            {result.stack<double>(1).data, layout().own()});
        return result.object();
    }

    void substitute(const BoundModel& model, const nb::tuple& linear) const {
        Arrays arrays;
        check(model);
        const LinearTerms terms = model.linear(arrays, linear);
        unlocked([&] { lieopt::substitute(chain_, model.model, terms); });
    }

    nb::object first_form(const BoundModel& model, Object estimates) const {
        Arrays arrays;
        check(model);
        const Input given = arrays.input(estimates, "estimates", {model.rows()});
        const Array& result = arrays.make({layout().carried(), layout().carried()});
        lieopt::first_form(chain_, model.model, given, result.stack<double>(1).data);
        return result.object();
    }

    void sweep_forward(Object head, Object defects, Index first, Index ruled, Object moves,
                       Object costates) const {
        Arrays arrays;
        require(0 <= first && first <= count(), "first must be a node");
        const Input lead = arrays.input(head, "head", {layout().first()});
        const Input given_defects = arrays.input(defects, "defects", {count(), layout().state});
        const Array& path = arrays.write(moves, "moves").shaped({count() + 1, layout().size});
        const Array& slopes = arrays.write(costates, "costates").shaped({count(), layout().state});
        unlocked([&] {
            chain_.sweep_forward(lead.data, given_defects, first, ruled, path.stack<double>(1),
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

    void check(const BoundModel& bound) const {
        const Model& model = bound.model;
        require(
            model.count == count() && model.state == layout().state && model.size == layout().size,
            "the model must be that of the chain");
    }

    /// The arguments of a sweep that needs the flows: their Jacobians, or else the pieces, their
    /// quadrature, their joints and the shares of their curvature.
    struct Sweep {
        Sweep(const BoundChain& chain, const BoundModel& model, Object given,
              const nb::tuple& terms) {
            chain.check(model);
            linear = model.linear(arrays, terms);
            const Layout& layout = chain.layout();
            if (!nb::isinstance<nb::tuple>(given)) {
                flows.jacobians =
                    arrays.input(given, "flows", {chain.count(), layout.flowing, layout.size});
                return;
            }
            const auto [pieces, quadrature, joints, shares] = streamed(given);
            const Index rank = pieces->linearised(arrays, quadrature, joints, 0).unknowns.rank;
            at.emplace(pieces->linearised(arrays, quadrature, joints, layout.flowing - rank));
            require(pieces->count() == chain.count() && at->unknowns.size() == layout.size,
                    "the pieces must be those of the chain");
            flows = {{}, &*at, arrays.input(shares, "shares", {chain.count() + 1})};
        }

        static std::tuple<const BoundPieces*, nb::tuple, nb::tuple, nb::object> streamed(
            Object given) {
            require(nb::len(given) == 4 && nb::isinstance<BoundPieces>(given[0]) &&
                        nb::isinstance<nb::tuple>(given[1]) && nb::isinstance<nb::tuple>(given[2]),
                    "flows must be an array, or pieces, a quadrature, joints and shares");
            return {nb::cast<const BoundPieces*>(given[0]), nb::borrow<nb::tuple>(given[1]),
                    nb::borrow<nb::tuple>(given[2]), given[3]};
        }

        Arrays arrays;
        LinearTerms linear;
        std::optional<Linearisation> at;
        Flows flows{};
    };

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

void bound_jumps(Object coefficients, Object shift, Object rescale, Object defects) {
    Arrays arrays;
    const Array& given = arrays.read(coefficients, "coefficients").shaped({any, any, any});
    const Index count = given.length(0);
    const Input rows = arrays.input(shift, "shift", {any, given.length(1)});
    const Input factors = arrays.input(rescale, "rescale", {count, rows.count});
    const Array& result = arrays.write(defects, "defects").shaped({count, any});
    require(given.stack(2) && rows.count <= rows.size &&
                result.length(1) >= std::max<Index>(rows.count * given.length(2), 1),
            "defects must have room for a jet, and the coefficients must hold one");
    unlocked([&] { set_jumps(given.stack(2), rows, factors, result.stack<double>(1)); });
}

double bound_squares(Object rows, Index width, Object weights) {
    Arrays arrays;
    const Input given = arrays.input(rows, "rows", {any, any});
    require(0 <= width && width <= given.size, "width must be at most that of the rows");
    return weighted_squares(given, width, arrays.input(weights, "weights", {given.count}));
}

nb::object bound_axes(Object matrices, Object rows, bool transposed) {
    Arrays arrays;
    const Array& axes = arrays.read(matrices, "matrices").shaped({any, any, any});
    const Index width = axes.length(transposed ? 1 : 2), height = axes.length(transposed ? 2 : 1);
    const Input given = arrays.input(rows, "rows", {axes.length(0), any});
    require(axes.stack(2) && width <= given.size, "rows must be as long as the matrices need");
    const Array& result = arrays.make({given.count, given.size - width + height});
    unlocked(
        [&] { change_axes(axes.stack(2), transposed, given, width, result.stack<double>(1)); });
    return result.object();
}

nb::object bound_energies(Object coefficients, Object gram, Object metric, Object stiffness,
                          Object gradients) {
    Arrays arrays;
    const Array& given = arrays.read(coefficients, "coefficients").shaped({any, any, any});
    const Index count = given.length(0), size = given.length(1), m = given.length(2);
    const QuadraticEnergy energy{arrays.input(gram, "gram", {size, size}),
                                 arrays.optional(metric, "metric", {m, m}),
                                 arrays.input(stiffness, "stiffness", {count})};
    const Array& slopes = arrays.write(gradients, "gradients").shaped({count, any});
    require(given.stack(2) && slopes.length(1) >= size * m, "gradients must have room for slopes");
    const Array& values = arrays.make({count});
    unlocked([&] {
        set_energies(given.stack(2), energy, values.stack<double>(0).data, slopes.stack<double>(1));
    });
    return values.object();
}

}  // namespace

void bind_stages(nb::module_& module) {
    const nb::arg given;
    nb::class_<BoundModel>(module, "Model")
        .def(nb::init<Index, Index, Index, const nb::list&, const nb::list&, const nb::tuple&,
                      Object>())
        .def("changes", &BoundModel::changes);
    nb::class_<BoundChain>(module, "Chain")
        .def(nb::init<Index, Index, Object, Object>())
        .def("factorise", &BoundChain::factorise)
        .def("own_hessian", &BoundChain::own_hessian)
        .def("substitute", &BoundChain::substitute)
        .def("first_form", &BoundChain::first_form)
        .def("sweep_forward", &BoundChain::sweep_forward)
        .def("log_determinant", &BoundChain::log_determinant)
        .def("covariances", &BoundChain::covariances)
        .def("covariances_of", &BoundChain::covariances_of);
    module.def("lowest_state", bound_lowest_state);
    module.def("set_jumps", bound_jumps);
    module.def("weighted_squares", bound_squares);
    module.def("change_axes", bound_axes);
    module.def("energies", bound_energies, given, given, nb::arg().none(), given, given);
}

}  // namespace lieopt
