// The terms of a quadratic model, with the arrays that they refer to.
#pragma once

#include "bindings/pieces.hpp"
#include "stages/sweeps.hpp"

namespace lieopt {

class BoundModel {
    Arrays held_;

  public:
    Model model;

    /// A summand is (stages, left, right, factors), a constraint (stages, jacobians), and the ends
    /// are (jacobian, curvature). Stages of `None` give one sample to each piece.
    BoundModel(Index count, Index state, Index size, const nb::list& summands,
               const nb::list& constraints, const nb::tuple& ends, Object compliances)
        : model{count, state, size, {}, {}, {}, {}} {
        require(count > 0 && 0 < state && state < size, "a stage must have states and unknowns");
        for (const Object summand : summands) add_summand(fields(summand, 4));
        Index offset = 0;
        for (const Object constraint : constraints) {
            const nb::tuple given = fields(constraint, 2);
            Sampling rows = sampling(given[0], given[1], false);
            const Index length = rows.matrices.count * rows.height;
            model.constraints.push_back({std::move(rows), offset});
            offset += length;
        }
        model.ends = {held_.input(fields(ends, 2)[0], "the ends' jacobian", {any, 2 * state}),
                      held_.optional(ends[1], "the ends' curvature", {2 * state, 2 * state}),
                      offset};
        model.compliances = held_.input(compliances, "compliances", {rows()});
    }

    Index rows() const { return model.ends.offset + model.ends.jacobian.count; }

    /// The linear terms, from a tuple of the gradients, the multiplier estimates and the defects.
    LinearTerms linear(Arrays& arrays, const nb::tuple& given) const {
        return {arrays.optional(fields(given, 3)[0], "gradients", {model.count + 1, model.size}),
                arrays.input(given[1], "estimates", {rows()}),
                arrays.input(given[2], "defects", {model.count, model.state})};
    }

    nb::object changes(Object moves) const {
        Arrays arrays;
        const Input given = arrays.input(moves, "moves", {model.count + 1, model.size});
        const Array& result = arrays.make({rows()});
        unlocked([&] { row_changes(model, given, result.stack<double>(0).data); });
        return result.object();
    }

  private:
    static nb::tuple fields(Object given, std::size_t count) {
        require(nb::isinstance<nb::tuple>(given) && nb::len(given) == count,
                "a part of a model must be a tuple of all its fields");
        return nb::borrow<nb::tuple>(given);
    }

    Sampling sampling(Object stages, Object matrices, bool may_share) {
        const Array& given = held_.read(matrices, "matrices").shaped({any, any, any});
        Owners owners(model.count);
        Index samples = model.count;
        if (!stages.is_none()) {
            const auto indices =
                held_.read(stages, "stages", Kind::integer).shaped({any}).indices(model.count);
            owners = Owners(indices, model.count + 1);
            samples = indices.count;
        }
        require(given.length(0) == samples || (may_share && given.length(0) == 1),
                "there must be a matrix for each sample");
        require(0 < given.length(2) && given.length(2) <= model.size,
                "a matrix must have a column for some of a stage's unknowns");
        return {std::move(owners), given.stack(2), given.length(1), given.length(2)};
    }

    void add_summand(const nb::tuple& given) {
        const bool is_square = given[2].is_none();
        Sampling left = sampling(given[0], given[1], is_square);
        require(!is_square || left.height == left.width, "a lone matrix must be square");
        const Input right =
            held_.optional(given[2], "right", {left.matrices.count, left.height, left.width});
        const Input factors = held_.optional(given[3], "factors", {any});
        require(!factors || factors.count == model.count + 1, "each node must have a factor");
        if (left.matrices) model.summands.push_back({std::move(left), right, factors});
    }
};

}  // namespace lieopt
