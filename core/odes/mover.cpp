#include "odes/mover.hpp"

#include <algorithm>
#include <cmath>

namespace lieopt {

Mover::Mover(const Algebra& algebra, std::vector<Retraction> forms, bool body)
    : algebra_(algebra),
      forms_(std::move(forms)),
      body_(body),
      coordinates_(algebra.dim),
      element_(algebra.shape),
      product_(algebra.shape),
      rows_(algebra.dim, std::vector<double>(algebra.dim + 1)) {
    for (const Retraction& form : forms_) {
        charts_.push_back(
            std::visit([&](const auto& each) { return make_chart<Pack>(algebra, each); }, form));
    }
}

bool Mover::move(const double* theta, const double* g, double* result) {
    std::copy_n(theta, algebra_.dim, coordinates_.begin());
    const auto found = std::ranges::find_if(charts_, [&](auto& chart) {
        if (!chart->expand(coordinates_, 1)) return false;
        chart->set_elements();
        return std::isfinite(chart->element().squares()[0]);
    });
    if (found == charts_.end()) return false;
    chart_ = found->get();
    std::copy_n(g, element_.shape.size(), element_.numbers.begin());
    multiply(body_ ? element_ : chart_->element(), body_ ? chart_->element() : element_, product_);
    for (const Pack& number : product_.numbers) *result++ = number[0];
    return true;
}

// All lanes hold the same θ, so each can take the dual of dτ to another axis.
void Mover::set_differential() {
    const Index d = algebra_.dim;
    for (Index first = 0; first < d; first += lane_count) {
        const Index count = std::min(lane_count, d - first);
        std::ranges::fill(coordinates_, Pack());
        for (Index lane = 0; lane < count; ++lane) coordinates_[first + lane][lane] = 1;
        if (!body_) chart_->conjugate_dual(coordinates_, false);
        chart_->body_dual(coordinates_);
        for (Index lane = 0; lane < count; ++lane) {
            for (Index b = 0; b < d; ++b) rows_[first + lane][b] = coordinates_[b][lane];
        }
    }
}

// Gauss's elimination, with pivots since a long step takes dτ far from 1.
void Mover::correct(double* xi) {
    set_differential();
    const Index d = algebra_.dim;
    for (Index a = 0; a < d; ++a) rows_[a][d] = xi[a];
    for (Index a = 0; a < d; ++a) {
        const auto size = [a](const std::vector<double>& row) { return std::abs(row[a]); };
        rows_[a].swap(*std::ranges::max_element(rows_.begin() + a, rows_.end(), {}, size));
        for (Index below = a + 1; below < d; ++below) {
            const double factor = rows_[below][a] / rows_[a][a];
            for (Index b = a; b <= d; ++b) rows_[below][b] -= factor * rows_[a][b];
        }
    }
    for (Index a = d - 1; a >= 0; --a) {
        for (Index b = a + 1; b < d; ++b) rows_[a][d] -= rows_[a][b] * xi[b];
        xi[a] = rows_[a][d] / rows_[a][a];
    }
}

}  // namespace lieopt
