#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include "bindings/arrays.hpp"
#include "bindings/retractions.hpp"
#include "odes/mover.hpp"
#include "odes/stages.hpp"

namespace lieopt {
namespace {

/// A method on one equation. Python moves the points that no compiled chart reaches.
class Stages {
  public:
    Stages(Object program, Object equation, const Algebra* algebra, std::vector<Retraction> forms)
        : method_{nb::cast<std::vector<double>>(program.attr("nodes")),
                  nb::cast<std::vector<Index>>(program.attr("parents")),
                  nb::cast<std::vector<std::vector<double>>>(program.attr("rows")),
                  nb::cast<std::vector<Index>>(program.attr("evaluated")),
                  nb::cast<bool>(program.attr("corrected"))},
          shape_{nb::cast<Index>(equation.attr("n")), nb::cast<Index>(equation.attr("parts"))},
          dim_(nb::cast<Index>(equation.attr("dim"))),
          extras_(nb::cast<Index>(equation.attr("extras"))),
          field_(equation.attr("field")),
          move_(equation.attr("move")),
          correct_(equation.attr("correct")) {
        const Index count = std::ssize(method_.nodes);
        bool fits = std::ssize(method_.parents) == count && std::ssize(method_.rows) == count &&
                    std::ssize(method_.evaluated) == count;
        for (Index i = 1; fits && i < count; ++i) {
            const Index parent = method_.parents[i];
            fits = std::ssize(method_.rows[i]) >= i && 0 <= parent && parent < i;
        }
        require(fits, "each point must have a node, an earlier parent and a row");
        require(
            shape_.n > 0 && (shape_.parts == 1 || shape_.parts == 2) && dim_ > 0 && extras_ >= 0,
            "the equation must have a group");
        if (algebra == nullptr) return;
        require(algebra->dim == dim_ && algebra->shape.size() == shape_.size(),
                "the algebra must be the equation's");
        for (const Retraction& form : forms) require_fit(form, dim_);
        mover_ = std::make_unique<Mover>(*algebra, std::move(forms),
                                         nb::cast<bool>(equation.attr("body")));
    }

    Index take(double t, double h, Index first, Index stop, Object points, Object velocities,
               Object slopes) {
        const Index count = std::ssize(method_.nodes), size = dim_ + extras_;
        require(0 < first && first <= stop && stop <= count, "the points must be the method's");
        Arrays arrays;
        const auto rows = [&](Object array, const char* name, Index width) {
            return arrays.write(array, name).shaped({count, width}).stack<double>(1);
        };
        const StepArrays step{rows(points, "points", shape_.size() + extras_),
                              rows(velocities, "velocities", size), rows(slopes, "slopes", size),
                              shape_.size(), dim_};
        return take_stages(method_, *this, step, t, h, first, stop);
    }

    void move(const double* theta, const double* g, double* result) {
        is_compiled_ = mover_ && mover_->move(theta, g, result);
        if (is_compiled_) return;
        const Kind kind = kind_of(shape_.parts);
        copy_out(move_(copied(theta, {dim_}), element(g)), {shape_.n, shape_.n}, result, kind);
    }

    void correct(double* xi) {
        is_compiled_ ? mover_->correct(xi) : copy_out(correct_(copied(xi, {dim_})), {dim_}, xi);
    }

    void evaluate(double t, const double* point, double* velocity) const {
        const nb::object found =
            extras_ == 0 ? field_(t, element(point))
                         : field_(t, element(point), copied(point + shape_.size(), {extras_}));
        copy_out(found, {dim_ + extras_}, velocity);
    }

  private:
    static nb::object copied(const double* numbers, const Dimensions& shape,
                             Kind kind = Kind::real) {
        Arrays arrays;
        const Array& array = arrays.make(shape, {}, kind);
        const Output room = array.stack<double>(std::ssize(shape));
        std::copy_n(numbers, room.size, room.data);
        return array.object();
    }

    static void copy_out(Object found, const Dimensions& shape, double* result,
                         Kind kind = Kind::real) {
        const Array array(found, "a result", kind, Array::Access::read);
        const Input numbers = array.shaped(shape).stack(std::ssize(shape));
        std::copy_n(numbers.data, numbers.size, result);
    }

    nb::object element(const double* numbers) const {
        return copied(numbers, {shape_.n, shape_.n}, kind_of(shape_.parts));
    }

    Method method_;
    Shape shape_;
    Index dim_, extras_;
    nb::object field_, move_, correct_;
    std::unique_ptr<Mover> mover_;
    bool is_compiled_ = false;
};

}  // namespace

void bind_odes(nb::module_& module) {
    const nb::arg given;
    nb::class_<Stages>(module, "Stages")
        .def(nb::init<Object, Object, const Algebra*, std::vector<Retraction>>(), given, given,
             nb::arg().none(), given, nb::keep_alive<1, 4>())
        .def("take", &Stages::take);
}

}  // namespace lieopt
