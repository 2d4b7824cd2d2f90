#include <cmath>

#include "stages/chain.hpp"

namespace lieopt {
namespace {

constexpr Index panel = 16;  // pivots whose updates of the rest are gathered into one product

}  // namespace

Chain::Chain(Layout layout, Sparse shift, Input scales, Factors factors)
    : layout_(layout),
      shift_(std::move(shift)),
      scales_(scales),
      factors_(factors),
      value_(layout.carried(), layout.carried()),
      half_(layout.length(), layout.carried()),
      turned_(layout.carried(), layout.length()),
      form_(layout.length() + 1, layout.length() + lane_count),
      rules_(panel, layout.length()) {}

void Chain::set_value(Index node, Table value) const {
    double* packed = factors_.values[node];
    for (Index a = 0; a < layout_.carried(); ++a) {
        for (Index b = 0; b <= a; ++b) *packed++ = value(a, b);
    }
}

void Chain::get_value(Index node, Rows value) const {
    const double* packed = factors_.values[node];
    for (Index a = 0; a < layout_.carried(); ++a) {
        for (Index b = 0; b <= a; ++b) value[a][b] = value[b][a] = *packed++;
    }
}

/// Fᵀ·rows, where F takes a stage's y to the next (1, copy, x).
void Chain::pull_back(Index stage, const double* defect, Rows rows, Index width, Rows result) const {
    const Index first = layout_.first(), flowing = layout_.flowing;
    for (Index a = 0; a < first; ++a) std::copy_n(rows[a], width, result[a]);
    multiply({defect, 0}, rows.from(first), result, {1, layout_.state, width}, Result::add);
    multiply(Table{factors_.flows[stage], layout_.size}.transposed(), rows.from(first),
             result.from(first), {layout_.size, flowing, width});
    for (const auto& [row, column, value] : shift_.entries()) {
        add_multiple(value * scales_[stage][row], rows[first + flowing + row],
                     result[first + column], width);
    }
}

/// The cost from a stage on, as the lower triangle of a quadratic form in its y.
void Chain::set_form(const Blocks& blocks, LinearTerms linear, Index stage) {
    const Index first = layout_.first(), size = layout_.size, local = stage - blocks.first;
    std::copy_n(blocks.flows[local], blocks.flows.size, factors_.flows[stage]);
    get_value(stage + 1, value_);
    pull_back(stage, linear.defects[stage], value_, layout_.carried(), half_);
    assign(half_.table().transposed(), turned_, layout_.carried(), layout_.length());
    pull_back(stage, linear.defects[stage], turned_, layout_.length(), form_);
    const double share = *blocks.shares[stage];
    for (Index a = 0; a < size; ++a) {
        double* row = form_[first + a];
        const double* convex = blocks.convex[local] + a * size;
        const double* curvature = blocks.curvature[local] + a * size;
        row[0] += linear.gradients[stage][a];
        row += first;
        for (Index b = 0; b <= a; b += lane_count) {
            if (b + lane_count <= size * (size - a)) {  // whole packs may run past the diagonal
                const Pack sum = Pack::load(convex + b) + share * Pack::load(curvature + b);
                (Pack::load(row + b) + sum).store(row + b);
            } else {
                for (Index c = b; c <= a; ++c) row[c] += convex[c] + share * curvature[c];
            }
        }
    }
}

/// Minimise the form over w, last unknown first. It returns false if a pivot is not positive.
bool Chain::eliminate(Index stage) {
    const Index carried = layout_.carried(), length = layout_.length();
    for (Index stop = length; stop > carried; stop -= panel) {
        const Index start = std::max(stop - panel, carried);
        for (Index c = stop - 1; c >= start; --c) {
            double* rule = rules_[c - start];
            multiply(form_.from(c + 1, c).table().transposed(), rules_.from(c + 1 - start),
                     form_.from(c), {1, stop - 1 - c, c + 1}, Result::add);
            const double pivot = form_[c][c];
            if (!(pivot > 0 && std::isfinite(pivot))) return false;
            for (Index b = 0; b < c; b += lane_count) {
                (-1 / pivot * Pack::load(form_[c] + b)).store(rule + b);
            }
            rule[c] = pivot;
            std::copy_n(rule, c + 1, factors_.rules[stage] + (c - carried) * length);
        }
        multiply(form_.from(start).table().transposed(), rules_, form_,
                 {start, stop - start, start, true}, Result::add);
    }
    return true;
}

Index Chain::sweep_back(const Blocks& blocks, LinearTerms linear, Index stop) {
    for (; stop > blocks.first; --stop) {
        set_form(blocks, linear, stop - 1);
        if (!eliminate(stop - 1)) break;
        set_value(stop - 1, form_.table());
    }
    return stop;
}

void Chain::own_hessian(const Blocks& blocks, LinearTerms linear, Index stage, Rows result) {
    set_form(blocks, linear, stage);
    const Rows own = form_.from(layout_.carried(), layout_.carried());
    for (Index a = 0; a < layout_.own(); ++a) {
        for (Index b = 0; b <= a; ++b) result[a][b] = result[b][a] = own[a][b];
    }
}

void Chain::sweep_forward(Input defects, Index first, Index ruled, Output path,
                          Output costates) const {
    const Index lead = layout_.first(), carried = layout_.carried(), length = layout_.length();
    const Index size = layout_.size, flowing = layout_.flowing;
    for (Index stage = first; stage < count(); ++stage) {
        double *y = path[stage], *next = path[stage + 1], *x = next + lead;
        for (Index c = carried; stage >= ruled && c < length; ++c) {
            y[c] = dot(factors_.rules[stage] + (c - carried) * length, y, c);
        }
        std::copy_n(y, lead, next);
        for (Index a = 0; a < layout_.state; ++a) {
            x[a] = y[0] * defects[stage][a];
            if (a < flowing) x[a] += dot(factors_.flows[stage] + a * size, y + lead, size);
        }
        for (const auto& [row, column, value] : shift_.entries()) {
            x[flowing + row] += value * scales_[stage][row] * y[lead + column];
        }
        // The costate is the slope of the cost to go.
        double* costate = costates[stage];
        for (Index a = lead; a < carried; ++a) {
            const double* row = factors_.values[stage + 1] + a * (a + 1) / 2;
            costate[a - lead] = dot(row, next, a + 1);
            for (Index b = lead; b < a; ++b) costate[b - lead] += row[b] * next[a];
        }
    }
}

double Chain::log_determinant() const {
    double sum = 0;
    for (Index stage = 0; stage < count(); ++stage) {
        for (Index e = 0; e < layout_.own(); ++e) {
            sum += std::log(factors_.rules[stage][e * layout_.length() + layout_.carried() + e]);
        }
    }
    return sum;
}

bool lowest_state(Input form, Input free, double ridge, double* state) {
    const Index n = free.count, k = free.size;
    // The form in (1, the coordinates along `free`)
    RowStorage axes(1 + n, 1 + k), half(1 + n, 1 + k), reduced(1 + k, 1 + k);
    axes[0][0] = 1;
    assign({free.data, k}, axes.from(1, 1), n, k);
    multiply({form.data, 1 + n}, axes, half, {1 + n, 1 + n, 1 + k});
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
