#include "stages/chain.hpp"

#include <cmath>

#include "lanes/parallel.hpp"
#include "stages/elimination.hpp"

namespace lieopt {
namespace {

// The pieces of a long recording: smoothed in three and in six dimensions, and interpolated
constexpr Layout of_rotations{0, 9, 3, 12}, of_poses{0, 18, 6, 24}, of_keyframes{0, 9, 3, 15};
constexpr Layout unknown{};

/// Call `task.operator()<Known>()`, with the `layout` as a constant if it is one of those.
template <class Task>
auto specialised(Layout layout, const Task& task) {
    if (layout == of_rotations) return task.template operator()<of_rotations>();
    if (layout == of_poses) return task.template operator()<of_poses>();
    if (layout == of_keyframes) return task.template operator()<of_keyframes>();
    return task.template operator()<unknown>();
}

template <Layout Known>
Index back(const Chain& chain, const Blocks& blocks, LinearTerms linear, Index stop) {
    Elimination<Known> elimination(chain, stop);
    for (; stop > blocks.first; --stop) {
        elimination.form_of(blocks, linear, stop - 1);
        if (!elimination.eliminate(stop - 1)) break;
    }
    return stop;
}

/// A stage's costate is the slope of the cost to go after it.
template <Layout Known>
void set_costates(const Chain& chain, Index first, Index stop, Input path, Output costates) {
    const Layout layout = Known.size > 0 ? Known : chain.layout;
    std::vector<double> room(layout.carried());
    double* EIGEN_RESTRICT slopes = room.data();
    for (Index stage = first; stage < stop; ++stage) {
        const double *row = chain.factors.values[stage + 1], *y = path[stage + 1];
        for (Index a = 0; a < layout.carried(); row += ++a) {
            slopes[a] = dot(row, y, a + 1);
            for (Index b = 0; b < a; ++b) slopes[b] += y[a] * row[b];
        }
        std::copy_n(slopes + layout.first(), layout.state, costates[stage]);
    }
}

template <Layout Known>
void forward(const Chain& chain, Input defects, Index first, Index ruled, Output path,
             Output costates) {
    const Layout layout = Known.size > 0 ? Known : chain.layout;
    const Index lead = layout.first(), carried = layout.carried(), length = layout.length();
    const Factors& factors = chain.factors;
    for (Index stage = first; stage < chain.count(); ++stage) {
        double *y = path[stage], *next = path[stage + 1], *x = next + lead;
        for (Index c = carried; stage >= ruled && c < length; ++c) {
            y[c] = dot(factors.rules[stage] + (c - carried) * length, y, c);
        }
        for (Index a = 0; a < lead; ++a) next[a] = y[a];
        for (Index a = 0; a < layout.state; ++a) x[a] = y[0] * defects[stage][a];
        for (Index a = 0; a < layout.flowing; ++a) {
            x[a] += dot(factors.flows[stage] + a * layout.size, y + lead, layout.size);
        }
        for (const auto& [row, column, entry] : chain.shift.entries()) {
            x[layout.flowing + row] += entry * chain.scales[stage][row] * y[lead + column];
        }
    }
    in_parallel(chain.count() - first, 1, double(carried * carried), [&](Index begin, Index end) {
        set_costates<Known>(chain, first + begin, first + end, path, costates);
    });
}

}  // namespace

void Chain::set_value(Index node, Table<> value) const {
    double* packed = factors.values[node];
    for (Index a = 0; a < layout.carried(); ++a) {
        for (Index b = 0; b <= a; ++b) *packed++ = value(a, b);
    }
}

void Chain::get_value(Index node, Rows<> value) const {
    const double* packed = factors.values[node];
    for (Index a = 0; a < layout.carried(); ++a) {
        for (Index b = 0; b <= a; ++b) value[a][b] = value[b][a] = *packed++;
    }
}

Index Chain::sweep_back(const Blocks& blocks, LinearTerms linear, Index stop) const {
    return specialised(layout,
                       [&]<Layout Known> { return back<Known>(*this, blocks, linear, stop); });
}

void Chain::own_hessian(const Blocks& blocks, LinearTerms linear, Index stage,
                        Rows<> result) const {
    Elimination<unknown> elimination(*this, stage + 1);
    const Rows<> own =
        elimination.form_of(blocks, linear, stage).from(layout.carried(), layout.carried());
    for (Index a = 0; a < layout.own(); ++a) {
        for (Index b = 0; b <= a; ++b) result[a][b] = result[b][a] = own[a][b];
    }
}

void Chain::sweep_forward(Input defects, Index first, Index ruled, Output path,
                          Output costates) const {
    specialised(layout, [&]<Layout Known> {
        forward<Known>(*this, defects, first, ruled, path, costates);
    });
}

double Chain::log_determinant() const {
    double sum = 0;
    for (Index stage = 0; stage < count(); ++stage) {
        for (Index e = 0; e < layout.own(); ++e) {
            sum += std::log(factors.rules[stage][e * layout.length() + layout.carried() + e]);
        }
    }
    return sum;
}

bool lowest_state(Input form, Input free, double ridge, double* state) {
    const Index n = free.count, k = free.size;
    // The form in (1, the coordinates along `free`)
    const RowStorage<> axes(1 + n, 1 + k), half(1 + n, 1 + k), reduced(1 + k, 1 + k);
    axes[0][0] = 1;
    assign(Table<>{free.data, k}, axes.from(1, 1), n, k);
    multiply(Table<>{form.data, 1 + n}, axes, half, {1 + n, 1 + n, 1 + k});
    multiply(axes.table().transposed(), half, reduced, {1 + k, 1 + n, 1 + k});
    for (Index c = k; c > 0; --c) {
        reduced[c][c] += ridge;
        if (!(reduced[c][c] > 0)) return false;
        for (Index a = 1; a < c; ++a) {
            add_multiple(-reduced[c][a] / reduced[c][c], reduced[c], reduced[a], a + 1);
        }
    }
    std::vector<double> along(1 + k, 1.0);
    for (Index c = 1; c <= k; ++c) along[c] = -dot(reduced[c], along.data(), c) / reduced[c][c];
    for (Index a = 0; a <= n; ++a) state[a] = dot(axes[a], along.data(), 1 + k);
    return true;
}

}  // namespace lieopt
