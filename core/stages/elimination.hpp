// One step of the Riccati recursion, which carries the cost to go back across a stage.

#pragma once

#include <cmath>

#include "stages/chain.hpp"

namespace lieopt {

/// With a `Known` layout the compiler unrolls every loop, which halves the time of a small stage.
template <Layout Known>
class Elimination {
    static constexpr bool is_known = Known.size > 0;
    static constexpr Index panel = 16;  // pivots whose updates of the rest make one product

  public:
    Elimination(const Chain& chain, Index node)
        : chain_(chain),
          value_(padded(layout().carried()), layout().carried()),
          half_(padded(layout().length()), layout().carried()),
          turned_(padded(layout().carried()), layout().length()),
          form_(padded(layout().length() + 1), layout().length() + lane_count),
          rules_(panel, layout().length()) {
        chain.get_value(node, value_);
    }

    /// The cost from a stage on, as the lower triangle of a quadratic form in its y.
    Rows<> form_of(const Blocks& blocks, Index stage) {
        const Layout sizes = layout();
        const Rows<> half{half_.data, padded(sizes.carried())},
            turned{turned_.data, padded(sizes.length())};
        pull_back<Known.carried()>(stage, blocks.defects[stage], value(), sizes.carried(), half);
        transpose(half, turned, sizes.length(), sizes.carried());
        pull_back<Known.length()>(stage, blocks.defects[stage], turned, sizes.length(), form());
        add_model(blocks.hessians[stage - blocks.first], blocks.gradients[stage - blocks.first]);
        return form();
    }

    /// Minimise `form_of`'s form over w, last unknown first. It fails if a pivot is not positive.
    bool eliminate(Index stage) {
        const Index carried = layout().carried(), length = layout().length();
        const Rows<> form = this->form(), rules{rules_.data, padded(length)};
        for (Index stop = length; stop > carried; stop -= panel) {
            const Index start = std::max(stop - panel, carried);
            for (Index c = stop - 1; c >= start; --c) {
                product<Known.length()>(form.from(c + 1, c).table().transposed(),
                                        rules.from(c + 1 - start), form.from(c),
                                        {1, stop - 1 - c, c + 1}, Result::add);
                const double pivot = form[c][c];
                if (!(pivot > 0 && std::isfinite(pivot))) return false;
                double *rule = rules[c - start],
                       *kept = chain_.factors.rules[stage] + (c - carried) * length;
                for (Index b = 0; b < (is_known ? length : c); b += lane_count) {
                    (-1 / pivot * Pack::load(form[c] + b)).store(rule + b);
                }
                for (Index b = 0; b < (is_known ? length : c); ++b) kept[b] = rule[b];
                kept[c] = pivot;
            }
            product<Known.carried()>(form.from(start).table().transposed(), rules, form,
                                     {start, stop - start, start, true}, Result::add);
        }
        keep_value(stage);
        return true;
    }

  private:
    Layout layout() const { return is_known ? Known : chain_.layout; }
    Rows<> value() const { return {value_.data, padded(layout().carried())}; }
    Rows<> form() const { return {form_.data, padded(layout().length() + lane_count)}; }

    /// `multiply`, on rows that are at most `Width` wide if the layout is known.
    template <Index Width>
    EIGEN_ALWAYS_INLINE static void product(Table<> left, Rows<> right, Rows<> result,
                                            Extent extent, Result mode) {
        if constexpr (is_known) {
            constexpr Index packs = padded(Width) / lane_count;
            const Index triples = extent.height - extent.height % 3;
            for (Index i = 0; i < triples; i += 3) {
                multiply_tile<3, packs>(left.from(i), right, result.from(i), extent.depth, mode);
            }
            for (Index i = triples; i < extent.height; ++i) {
                multiply_tile<1, packs>(left.from(i), right, result.from(i), extent.depth, mode);
            }
        } else {
            multiply(left, right, result, extent, mode);
        }
    }

    /// Fᵀ·rows, where F takes a stage's y to the next (1, copy, x).
    template <Index Width>
    EIGEN_ALWAYS_INLINE void pull_back(Index stage, const double* defect, Rows<> rows, Index width,
                                       Rows<> result) const {
        const Layout sizes = layout();
        const Index first = sizes.first();
        assign(rows.table(), result, first, padded(width));
        product<Width>({defect, 0}, rows.from(first), result, {1, sizes.state, width}, Result::add);
        product<Width>(Table<>{chain_.factors.flows[stage], sizes.size}.transposed(),
                       rows.from(first), result.from(first), {sizes.size, sizes.flowing, width},
                       Result::replace);
        const double* scales = chain_.scales[stage];
        for (const auto& [row, column, entry] : chain_.shift.entries()) {
            add_multiple(entry * scales[row], rows[first + sizes.flowing + row],
                         result[first + column], width);
        }
    }

    /// Mirror the lower triangle of what is left of the form, and store it.
    void keep_value(Index stage) {
        const Index carried = layout().carried(), room = carried * (carried + 1) / 2;
        const Rows<> form = this->form(), value = this->value();
        transpose(form, value, carried, carried);
        double* packed = chain_.factors.values[stage];
        for (Index a = 0, place = 0; a < carried; place += ++a) {
            for (Index b = 0; b <= a; b += lane_count) {
                const Pack lower = Pack::load(form[a] + b);
                Pack::spliced(lower, a + 1 - b, Pack::load(value[a] + b)).store(value[a] + b);
                if (place + b + lane_count <= room) {  // the next row overwrites any excess
                    lower.store(packed + place + b);
                } else {
                    for (Index k = b; k <= a; ++k) packed[place + k] = form[a][k];
                }
            }
        }
    }

    void add_model(const double* hessian, const double* gradient) {
        const Index first = layout().first(), size = layout().size;
        for (Index a = 0; a < size; ++a, hessian += size) {
            double* row = form()[first + a] + first;
            Index b = 0;
            // Whole packs may run past the diagonal, but not past the end of the matrix.
            for (; b <= a && b + lane_count <= size * (size - a); b += lane_count) {
                (Pack::load(row + b) + Pack::load(hessian + b)).store(row + b);
            }
            for (; b <= a; ++b) row[b] += hessian[b];
            row[-first] += gradient[a];
        }
    }

    const Chain& chain_;
    RowStorage<> value_, half_, turned_, form_, rules_;
};

}  // namespace lieopt
