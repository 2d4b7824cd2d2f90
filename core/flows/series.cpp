#include "flows/series.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "lanes/rows.hpp"

namespace lieopt {
namespace {

constexpr Index most_terms = 400;  // a piece that needs more has lost its digits to cancellation
constexpr Index usual_terms = 16;
constexpr double negligible = 1e-14;  // a smaller term is dropped; later ones are far smaller still

}  // namespace

double Pieces::operations() const {
    const Shape shape = algebra.shape;
    return double(usual_terms * size() * shape.size() * shape.n * shape.parts) / lane_count;
}

Series::Series(const Pieces& pieces)
    : pieces_(pieces),
      shape_(pieces.algebra.shape),
      coefficients_(pieces.coefficients.size),
      amplitudes_(pieces.width()),
      velocity_(pieces.algebra.dim),
      generators_(pieces.size(), Matrix<Pack>(shape_)),
      terms_(Matrix<Pack>::identity(shape_).numbers) {}

void Series::load(Index piece, Index lane) {
    const double* numbers = pieces_.coefficients[piece];
    for (Pack& coefficient : coefficients_) coefficient[lane] = *numbers++;
    length_[lane] = *pieces_.lengths[piece];
}

void Series::set_generators() {
    const Index size = pieces_.size(), m = pieces_.width(), d = pieces_.algebra.dim;
    for (Index k = 0; k < size; ++k) {
        for (Index a = 0; a < m; ++a) {
            Pack sum;
            for (Index j = 0; j < size; ++j) sum += pieces_.powers[k][j] * coefficients_[j * m + a];
            amplitudes_[a] = sum;
        }
        for (Index c = 0; c < d; ++c) {
            Pack sum = pieces_.controls ? Pack() : amplitudes_[c];
            for (Index a = 0; a < pieces_.controls.count; ++a) {
                sum += pieces_.controls[a][c] * amplitudes_[a];
            }
            if (k == 0 && pieces_.drift) sum += *pieces_.drift[c] / 2 * length_;
            velocity_[c] = sum;
        }
        pieces_.algebra.hat.apply(velocity_, generators_[k].numbers);
    }
}

/// k Yₖ = Σⱼ Aⱼ Yₖ₋₁₋ⱼ, in some neighbouring entries whose sums stay in registers.
template <Index Parts, Index Columns>
void Series::set_entries(Index k, Index row, Index column) {
    const Index n = shape_.n, size = shape_.size();
    const std::vector<Index>& pattern = pieces_.algebra.pattern[row];
    std::array<Pack, Parts * Columns> sums;
    for (Index j = 0, reach = std::min(k, pieces_.size()); j < reach; ++j) {
        const Pack* generator = &generators_[j].numbers[row * n * Parts];
        const Pack* earlier = &terms_[(k - 1 - j) * size + column * Parts];
        for (const Index inner : pattern) {
            const Pack *a = generator + inner * Parts, *y = earlier + inner * n * Parts;
            for (Index c = 0; c < Parts * Columns; ++c) sums[c] += a[0] * y[c];
            for (Index c = 0; Parts == 2 && c < Columns; ++c) {
                sums[Parts * c] -= a[1] * y[2 * c + 1];
                sums[Parts * c + Parts - 1] += a[1] * y[2 * c];
            }
        }
    }
    Pack* result = &terms_[k * size + (row * n + column) * Parts];
    for (Index c = 0; c < Parts * Columns; ++c) result[c] = 1.0 / double(k) * sums[c];
}

template <Index Parts>
void Series::set_term(Index k) {
    const Index n = shape_.n;
    for (Index row = 0; row < n; ++row) {
        Index column = 0;
        for (; column + 4 <= n; column += 4) set_entries<Parts, 4>(k, row, column);
        if (n - column == 3) set_entries<Parts, 3>(k, row, column);
        if (n - column == 2) set_entries<Parts, 2>(k, row, column);
        if (n - column == 1) set_entries<Parts, 1>(k, row, column);
    }
}

void Series::set_terms() {
    const Index size = shape_.size();
    term_count_ = 1;
    // A term depends on as many earlier terms as A has coefficients. If all of those vanish, so do
    // all later terms.
    for (Index k = 1; k < term_count_ + pieces_.size(); ++k) {
        if (std::ssize(terms_) < (k + 1) * size) terms_.resize((k + usual_terms) * size);
        shape_.parts == 1 ? set_term<1>(k) : set_term<2>(k);
        Pack squares;
        for (Index i = k * size; i < (k + 1) * size; ++i) squares += terms_[i] * terms_[i];
        if (k == most_terms || !std::isfinite(squares.sum())) {
            std::fill_n(&terms_[size], size, std::numeric_limits<double>::quiet_NaN());
            term_count_ = 2;
            return;
        }
        // The first terms always count, so that a tiny motion keeps its digits.
        if (k <= pieces_.size() || squares.max() > negligible * negligible) term_count_ = k + 1;
    }
}

void Series::evaluate(double x, Matrix<Pack>& result) {
    const Index size = shape_.size();
    powers_.resize(term_count_);
    double power = 1;
    for (Index k = term_count_ - 1; k >= 0; --k, power *= x) powers_[k] = power;
    // The small terms come first, so that they keep their digits.
    multiply(Table<>{powers_.data(), 0}, Rows<Pack>{&terms_[(term_count_ - 1) * size], -size},
             {result.numbers.data(), size}, {1, term_count_, size});
}

void Series::evaluate(Index lane, const Pack& x, Matrix<Pack>& result) const {
    const Index size = shape_.size();
    for (Index i = 0; i < size; ++i) {
        Pack sum;
        for (Index k = term_count_ - 1; k >= 0; --k) sum = x * sum + terms_[k * size + i][lane];
        result.numbers[i] = sum;
    }
}

}  // namespace lieopt
