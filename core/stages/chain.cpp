#include "stages/chain.hpp"

#include <cmath>

#include "lanes/parallel.hpp"
#include "stages/elimination.hpp"

namespace lieopt {
namespace {

// The layouts of a long recording: smoothed in three and in six dimensions, and interpolated.
constexpr Layout of_rotations{0, 9, 3, 12}, of_poses{0, 18, 6, 24}, of_keyframes{0, 9, 3, 15};
constexpr Layout unknown{};

/// Call `task.operator()<Known>()`, with the `layout` as a constant if it is one of those above.
template <class Task>
auto specialised(Layout layout, const Task& task) {
    if (layout == of_rotations) return task.template operator()<of_rotations>();
    if (layout == of_poses) return task.template operator()<of_poses>();
    if (layout == of_keyframes) return task.template operator()<of_keyframes>();
    return task.template operator()<unknown>();
}

template <Layout Known>
Index back(const Chain& chain, const Blocks& blocks, Index stop) {
    Elimination<Known> elimination(chain, stop);
    for (; stop > blocks.first; --stop) {
        elimination.form_of(blocks, stop - 1);
        if (!elimination.eliminate(stop - 1)) break;
    }
    return stop;
}

/// The gradient in y = (1, copy, x) of a form whose lower triangle is `packed`.
EIGEN_ALWAYS_INLINE void slopes_of(const double* packed, const double* y, Index size,
                                   double* EIGEN_RESTRICT slopes) {
    for (Index a = 0; a < size; packed += ++a) {
        slopes[a] = dot(packed, y, a + 1);
        for (Index b = 0; b < a; ++b) slopes[b] += y[a] * packed[b];
    }
}

/// A stage's costate is the gradient of the cost to go after it.
template <Layout Known>
void set_costates(const Chain& chain, const double* head, Index first, Index stop, Input moves,
                  Output costates) {
    const Layout layout = Known.size > 0 ? Known : chain.layout;
    std::vector<double> y(layout.carried()), slopes(layout.carried());
    std::copy_n(head, layout.first(), y.data());
    for (Index stage = first; stage < stop; ++stage) {
        std::copy_n(moves[stage + 1], layout.state, &y[layout.first()]);
        slopes_of(chain.factors.values[stage + 1], y.data(), layout.carried(), slopes.data());
        std::copy_n(&slopes[layout.first()], layout.state, costates[stage]);
    }
}

template <Layout Known>
void forward(const Chain& chain, const double* head, Input defects, Index first, Index ruled,
             Output moves, Output costates) {
    const Layout layout = Known.size > 0 ? Known : chain.layout;
    const Index lead = layout.first(), carried = layout.carried();
    const Factors& factors = chain.factors;
    for (Index stage = first; stage < chain.count(); ++stage) {
        double *z = moves[stage], *x = moves[stage + 1];
        for (Index c = layout.state; stage >= ruled && c < layout.size; ++c) {
            const double* rule = factors.rules[stage] + (c - layout.state) * layout.length();
            z[c] = dot(rule, head, lead) + dot(rule + lead, z, c);
        }
        for (Index a = 0; a < layout.state; ++a) x[a] = head[0] * defects[stage][a];
        for (Index a = 0; a < layout.flowing; ++a) {
            x[a] += dot(factors.flows[stage] + a * layout.size, z, layout.size);
        }
        for (const auto& [row, column, entry] : chain.shift.entries()) {
            x[layout.flowing + row] += entry * chain.scales[stage][row] * z[column];
        }
    }
    in_parallel(chain.count() - first, 1, double(carried * carried), [&](Index begin, Index end) {
        set_costates<Known>(chain, head, first + begin, first + end, moves, costates);
    });
}

template <Layout Known>
void substitute_in(const Chain& chain, Index stage, const double* defect,
                   double* EIGEN_RESTRICT slopes, double* EIGEN_RESTRICT later) {
    const Layout layout = Known.size > 0 ? Known : chain.layout;
    const Index lead = layout.first(), carried = layout.carried(), length = layout.length();

    // The gradient of the later cost, at the state to which the defect alone would lead
    const double* packed = chain.factors.values[stage + 1];
    for (Index a = 0; a < carried; packed += ++a) {
        later[a] = packed[0];
        if (a < lead) continue;
        later[a] += dot(packed + lead, defect, a + 1 - lead);
        for (Index b = 1; b < a; ++b) later[b] += defect[a - lead] * packed[b];
    }
    std::copy_n(later, lead, slopes);
    for (Index a = 0; a < layout.flowing; ++a) {
        const double* row = chain.factors.flows[stage] + a * layout.size;
        for (Index b = 0; b < layout.size; ++b) slopes[lead + b] += later[lead + a] * row[b];
    }
    for (const auto& [row, column, entry] : chain.shift.entries()) {
        slopes[lead + column] +=
            entry * chain.scales[stage][row] * later[lead + layout.flowing + row];
    }
    for (Index c = length - 1; c >= carried; --c) {
        double* rule = chain.factors.rules[stage] + (c - carried) * length;
        rule[0] = -slopes[c] / rule[c];
        for (Index b = 1; b < c; ++b) slopes[b] += slopes[c] * rule[b];
    }
    for (Index a = 1; a < carried; ++a) chain.factors.values[stage][a * (a + 1) / 2] = slopes[a];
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

Index Chain::sweep_back(const Blocks& blocks, Index stop) const {
    return specialised(layout, [&]<Layout Known> { return back<Known>(*this, blocks, stop); });
}

void Chain::own_hessian(const Blocks& blocks, Rows<> result) const {
    Elimination<unknown> elimination(*this, blocks.first + 1);
    const Rows<> own =
        elimination.form_of(blocks, blocks.first).from(layout.carried(), layout.carried());
    for (Index a = 0; a < layout.own(); ++a) {
        for (Index b = 0; b <= a; ++b) result[a][b] = result[b][a] = own[a][b];
    }
}

void Chain::substitute(Index stage, const double* defect, double* slopes, double* room) const {
    specialised(layout,
                [&]<Layout Known> { substitute_in<Known>(*this, stage, defect, slopes, room); });
}

void Chain::sweep_forward(const double* head, Input defects, Index first, Index ruled, Output moves,
                          Output costates) const {
    specialised(layout, [&]<Layout Known> {
        forward<Known>(*this, head, defects, first, ruled, moves, costates);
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
