#include "flows/splitting.hpp"

#include "bindings/arrays.hpp"

namespace lieopt {
namespace {

/// A splitting, with its arrays and the history of its last `carry`.
class BoundSplitting {
  public:
    BoundSplitting(Object initial, Object links, Object rates, Object exits, Object ends) {
        const Array& first = held_.read(initial, "initial", Kind::complex).shaped({any, any});
        const Array& given = held_.read(rates, "rates").shaped({any, any, first.length(1)});
        require(first.stack(1) && given.stack(2), "there must be vectors, factors and members");
        const Index factors = given.length(0), members = given.length(1),
                    rows = 2 * first.length(1);
        const auto last =
            held_.read(ends, "ends", Kind::integer).shaped({any}).indices(factors - 1);
        require(last && std::is_sorted(last[0], last[last.count]), "ends must be in order");
        flow_ = {first.stack(1), held_.input(links, "links", {factors, members, rows, rows}),
                 given.stack(2), held_.input(exits, "exits", {last.count, members, rows, rows}),
                 last,           members};
    }

    nb::object carry(Object angles) {
        Arrays arrays;
        const Input given = arrays.input(angles, "angles", {any, flow_.links.count});
        history_.resize(padded(given.count) / lane_count * each_batch());
        pulses_ = given.count;
        const Array& vectors = arrays.make(shape(), {}, Kind::complex);
        unlocked([&] { lieopt::carry(flow_, given, history(), vectors.stack<double>(4)); });
        return vectors.object();
    }

    nb::object pull_back(Object gradients) {
        Arrays arrays;
        const Input given = arrays.input(gradients, "gradients", shape(), Kind::complex);
        const Array& slopes = arrays.make({pulses_, flow_.links.count});
        unlocked([&] { lieopt::pull_back(flow_, history(), given, slopes.stack<double>(1)); });
        return slopes.object();
    }

  private:
    Dimensions shape() const {
        return {pulses_, flow_.ends.count, flow_.members, flow_.initial.count, flow_.rows() / 2};
    }
    Index each_batch() const { return flow_.members * flow_.links.count * flow_.kept(); }
    Output history() { return {history_.data(), padded(pulses_) / lane_count, each_batch()}; }

    Arrays held_;
    Splitting flow_{};
    std::vector<double> history_;
    Index pulses_ = 0;
};

}  // namespace

void bind_splitting(nb::module_& module) {
    nb::class_<BoundSplitting>(module, "Splitting")
        .def(nb::init<Object, Object, Object, Object, Object>())
        .def("carry", &BoundSplitting::carry)
        .def("pull_back", &BoundSplitting::pull_back);
}

}  // namespace lieopt
