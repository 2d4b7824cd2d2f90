#include "flows/series.hpp"

#include <cmath>
#include <limits>

namespace lieopt {
namespace {

constexpr Index most_terms = 400;  // a piece that needs more has lost its digits to cancellation
constexpr Index usual_terms = 16;
constexpr double negligible = 1e-14;  // a term; those that follow it are far smaller still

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

/// k Yₖ = Σⱼ Aⱼ Yₖ₋₁₋ⱼ
template <Index Parts>
void Series::set_term(Index k) {
    const Index n = shape_.n, size = shape_.size(), reach = std::min(k, pieces_.size());
    const Pack share = 1.0 / double(k);
    Pack* result = &terms_[k * size];
    for (Index row = 0; row < n; ++row) {
        for (Index column = 0; column < n; ++column, result += Parts) {
            Pack real, imag, less_real, more_imag;
            for (const Index inner : pieces_.algebra.pattern[row]) {
                const Index place = (row * n + inner) * Parts;
                const Pack* y = &terms_[k * size + (inner * n + column) * Parts];
                for (Index j = 0; j < reach; ++j) {
                    const Pack* a = &generators_[j].numbers[place];
                    y -= size;
                    real += a[0] * y[0];
                    if constexpr (Parts == 2) {
                        imag += a[0] * y[1];
                        less_real += a[1] * y[1];
                        more_imag += a[1] * y[0];
                    }
                }
            }
            result[0] = share * (real - less_real);
            if constexpr (Parts == 2) result[1] = share * (imag + more_imag);
        }
    }
}

void Series::set_terms() {
    const Index size = shape_.size();
    term_count_ = 1;
    // A term depends on as many before it as A has coefficients. If those vanish, all later ones do.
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

void Series::evaluate(double x, Matrix<Pack>& result) const {
    const Index size = shape_.size();
    for (Index i = 0; i < size; ++i) {
        Pack sum;
        for (Index k = term_count_ - 1; k >= 0; --k) sum = x * sum + terms_[k * size + i];
        result.numbers[i] = sum;
    }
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
