#include "stages/model.hpp"

#include <numeric>

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr Index batch = 64;  // rows in one product, which then stays in the nearest cache

void add_square(const double* matrix, Index width, double factor, Index size, double* hessian) {
    if (width == size) {
        Eigen::Map<Eigen::ArrayXd>(hessian, size * size) +=
            factor * Eigen::Map<const Eigen::ArrayXd>(matrix, size * size);
        return;
    }
    for (Index a = 0; a < width; ++a) {
        for (Index b = 0; b <= a; ++b) hessian[a * size + b] += factor * matrix[a * width + b];
    }
}

}  // namespace

Owners::Owners(Stack<const std::int64_t> stages, Index stage_count) : count_(stages.count) {
    first_ = count_ > 0 ? *stages[0] : 0;
    Index run = 0;
    while (run < count_ && *stages[run] == first_ + run) ++run;
    if (run == count_) return;

    bounds_.resize(stage_count + 2);
    order_.resize(count_);
    for (Index k = 0; k < count_; ++k) ++bounds_[*stages[k] + 2];
    std::partial_sum(bounds_.begin(), bounds_.end(), bounds_.begin());
    for (Index k = 0; k < count_; ++k) order_[bounds_[*stages[k] + 1]++] = k;
}

Assembly::Assembly(const Model& model)
    : model_(model),
      right_(batch, model.size),
      product_(model.size, model.size),
      left_(batch * model.size) {}

/// Add leftᵀ·right to a Hessian. `right(sample, row, result)` writes a row of the right factor.
template <class Right>
void Assembly::add_product(const Sampling& left, Index stage, const Right& right, double* hessian) {
    const Index width = left.width, count = left.owners.count(stage);
    Index held = 0;
    Result mode = Result::replace;
    for (Index rank = 0; rank < count; ++rank) {
        for (Index row = 0; row < left.height; ++row) {
            const double* numbers = left.of(stage, rank) + row * width;
            for (Index a = 0; a < width; ++a) left_[held * width + a] = numbers[a];
            right(left.owners.sample(stage, rank), row, right_[held]);
            if (++held < batch && (rank + 1 < count || row + 1 < left.height)) continue;
            multiply(Table<>{left_.data(), width}.transposed(), right_, product_,
                     {width, held, width, true}, mode);
            held = 0;
            mode = Result::add;
        }
    }
    for (Index a = 0; mode == Result::add && a < width; ++a) {
        for (Index b = 0; b <= a; ++b) hessian[a * model_.size + b] += product_[a][b];
    }
}

void Assembly::add_hessian(Index stage, double* hessian) {
    for (const Summand& summand : model_.summands) {
        const Sampling& left = summand.left;
        const double factor = summand.factors ? *summand.factors[stage] : 1.0;
        if (factor == 0) continue;
        if (summand.right) {
            const auto right = [&](Index sample, Index row, double* result) {
                const double* numbers = summand.right[sample] + row * left.width;
                for (Index a = 0; a < left.width; ++a) result[a] = factor * numbers[a];
            };
            add_product(left, stage, right, hessian);
            continue;
        }
        for (Index rank = 0; rank < left.owners.count(stage); ++rank) {
            add_square(left.of(stage, rank), left.width, factor, model_.size, hessian);
        }
    }
    for (const Constraint& constraint : model_.constraints) {
        const Sampling& rows = constraint.jacobians;
        const auto right = [&](Index sample, Index row, double* result) {
            const double* numbers = rows.matrices[sample] + row * rows.width;
            const double stiffness =
                1 / *model_.compliances[constraint.offset + sample * rows.height + row];
            for (Index a = 0; a < rows.width; ++a) result[a] = stiffness * numbers[a];
        };
        add_product(rows, stage, right, hessian);
    }
}

void Assembly::set_gradient(Index stage, LinearTerms linear, double* gradient) const {
    if (linear.gradients) {
        std::copy_n(linear.gradients[stage], model_.size, gradient);
    } else {
        std::fill_n(gradient, model_.size, 0.0);
    }
    for (const auto& [rows, offset] : model_.constraints) {
        for (Index rank = 0; rank < rows.owners.count(stage); ++rank) {
            const Index sample = rows.owners.sample(stage, rank);
            const double* EIGEN_RESTRICT numbers = rows.matrices[sample];
            for (Index row = 0; row < rows.height; ++row, numbers += rows.width) {
                const double estimate = *linear.estimates[offset + sample * rows.height + row];
                for (Index a = 0; a < rows.width; ++a) gradient[a] += estimate * numbers[a];
            }
        }
    }
}

void add_end_form(const Model& model, Input estimates, double* form) {
    const auto& [jacobian, curvature, offset] = model.ends;
    const Index width = 2 * model.state;
    const auto place = [&](Index column) { return 1 + (column + model.state) % width; };
    for (Index a = 0; a < width; ++a) {
        double* row = form + place(a) * (1 + width);
        for (Index b = 0; curvature && b < width; ++b) row[place(b)] += curvature[a][b];
        for (Index k = 0; k < jacobian.count; ++k) {
            if (jacobian[k][a] == 0) continue;
            row[0] += *estimates[offset + k] * jacobian[k][a];
            const double stiffness = jacobian[k][a] / *model.compliances[offset + k];
            for (Index b = 0; b < width; ++b) row[place(b)] += stiffness * jacobian[k][b];
        }
    }
}

void row_changes(const Model& model, Input moves, double* changes) {
    for (const Constraint& constraint : model.constraints) {
        const Sampling& rows = constraint.jacobians;
        for_each(model.count + 1, double(rows.height * rows.width), [&](Index stage) {
            for (Index rank = 0; rank < rows.owners.count(stage); ++rank) {
                const Index sample = rows.owners.sample(stage, rank);
                for (Index row = 0; row < rows.height; ++row) {
                    changes[constraint.offset + sample * rows.height + row] =
                        dot(rows.matrices[sample] + row * rows.width, moves[stage], rows.width);
                }
            }
        });
    }
    for (Index k = 0; k < model.ends.jacobian.count; ++k) {
        const double* row = model.ends.jacobian[k];
        changes[model.ends.offset + k] = dot(row, moves[model.count], model.state) +
                                         dot(row + model.state, moves[0], model.state);
    }
}

}  // namespace lieopt
