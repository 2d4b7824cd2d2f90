#include "flows/collocation.hpp"

#include <array>
#include <limits>

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr int most_sweeps = 80;  // a step of 3 radians needs 27; from 11 radians on they diverge
constexpr int usual_sweeps = 15;
constexpr Index block = 4;    // columns of X that share each load of an operator's entry
constexpr Index stretch = 4;  // blocks that share the operators' sum in each step
constexpr double round_operations = 1e8;  // operations between chances to interrupt a long flow

/// The steps of some columns of X.
class Stepper {
  public:
    explicit Stepper(const LinearFlows& flows)
        : flows_(flows),
          n_(flows.operators.pointers.count - 1),
          generator_(2 * flows.operators.columns.count),
          values_(2 * n_ * block),
          slopes_(2 * n_ * block),
          weights_(Pack::load(flows.butcher[lane_count])) {
        for (Index stage = 0; stage < lane_count; ++stage) {
            for (Index j = 0; j < lane_count; ++j) butcher_[j][stage] = flows.butcher[stage][j];
        }
    }

    void set_generator(Index each, Index step) {
        const Index count = flows_.operators.count;
        const double* weights = flows_.weights[each] + step * lane_count * count;
        const double* entries = flows_.operators.entries[*flows_.members[each]];
        std::ranges::fill(generator_, Pack());
        for (Index a = 0; a < count; ++a) {
            Pack weight;
            for (Index stage = 0; stage < lane_count; ++stage)
                weight[stage] = weights[stage * count + a];
            for (Pack& sum : generator_) {
                if (const double entry = *entries++; entry != 0) sum += entry * weight;
            }
        }
    }

    /// Take one step of `Columns` columns of X. Consecutive `stages` lie `stride` apart.
    template <Index Columns>
    void step(const double* start, double* stages, Index stride, double* end) {
        const Index size = 2 * n_ * Columns;
        for (Index k = 0; k < size; ++k) values_[k] = start[k];
        bool settled = false;
        for (int sweep = 0; sweep < most_sweeps && !settled; ++sweep) {
            set_slopes<Columns>();
            settled = integrate(start, size);
        }
        const double failure = settled ? 0.0 : std::numeric_limits<double>::quiet_NaN();
        for (Index k = 0; k < size; ++k) {
            end[k] = start[k] + (weights_ * slopes_[k]).sum() + failure;
            for (Index stage = 0; stage < lane_count; ++stage) {
                stages[stage * stride + k] = values_[k][stage] + failure;
            }
        }
    }

  private:
    template <Index Columns>
    void set_slopes() {
        const Operators& operators = flows_.operators;
        for (Index row = 0; row < n_; ++row) {
            std::array<Complex<Pack>, Columns> sums;
            for (Index k = *operators.pointers[row]; k < *operators.pointers[row + 1]; ++k) {
                const Pack real = generator_[2 * k], imag = generator_[2 * k + 1];
                for (Index c = 0; c < Columns; ++c) {
                    const Pack* x = &values_[2 * (c * n_ + *operators.columns[k])];
                    sums[c].real = sums[c].real + real * x[0] - imag * x[1];
                    sums[c].imag = sums[c].imag + real * x[1] + imag * x[0];
                }
            }
            for (Index c = 0; c < Columns; ++c) {
                slopes_[2 * (c * n_ + row)] = sums[c].real;
                slopes_[2 * (c * n_ + row) + 1] = sums[c].imag;
            }
        }
    }

    /// Renew the stages from the slopes. Returns whether they have settled.
    bool integrate(const double* start, Index size) {
        Pack changes;
        for (Index k = 0; k < size; ++k) {
            Pack value = start[k];
            for (Index j = 0; j < lane_count; ++j) value += slopes_[k][j] * butcher_[j];
            changes += (value - values_[k]) * (value - values_[k]);
            values_[k] = value;
        }
        return changes.sum() <= flows_.accuracy * flows_.accuracy;
    }

    const LinearFlows& flows_;
    Index n_;
    Vector<Pack> generator_, values_, slopes_;
    std::array<Pack, lane_count> butcher_;
    Pack weights_;
};

}  // namespace

void collocate(const LinearFlows& flows, Output stages, Output ends) {
    const Index size = flows.starts.size, column = 2 * (flows.operators.pointers.count - 1);
    const Index length = std::min(stretch * block * column, size);
    if (length == 0) return;
    const Index parts = (size + length - 1) / length;
    const double per_step =
        double(usual_sweeps * length) *
        (lane_count + 4.0 * double(flows.operators.columns.count) / double(column));
    const auto round = Index(1 + round_operations / per_step);
    for (Index begin = 0; begin < flows.steps; begin += round) {
        const Index finish = std::min(begin + round, flows.steps);
        const double work = per_step * double(finish - begin);
        in_parallel(flows.starts.count * parts, 1, work, [&](Index first, Index stop) {
            Stepper stepper(flows);
            for (Index task = first; task < stop; ++task) {
                const Index each = task / parts, from = task % parts * length;
                const Index to = std::min(from + length, size);
                for (Index step = begin; step < finish; ++step) {
                    stepper.set_generator(each, step);
                    double* inner = stages[each] + step * lane_count * size;
                    double* end = ends[each] + step * size;
                    const double* start = step == 0 ? flows.starts[each] : end - size;
                    Index k = from;
                    for (; k + block * column <= to; k += block * column) {
                        stepper.step<block>(start + k, inner + k, size, end + k);
                    }
                    for (; k < to; k += column)
                        stepper.step<1>(start + k, inner + k, size, end + k);
                }
            }
        });
    }
}

}  // namespace lieopt
