#include "flows/diagonals.hpp"

#include <algorithm>
#include <cstdlib>

#include "lanes/pack.hpp"
#include "lanes/parallel.hpp"

namespace lieopt {

namespace {

/// Eight entries of a complex vector.
struct Entries {
    Pack real, imag;

    static Entries load(const double* vector, Index apart) {
        return {Pack::load(vector), Pack::load(vector + apart)};
    }
    void store(double* vector, Index apart) const {
        real.store(vector);
        imag.store(vector + apart);
    }
    void add(const Pack& factor, const Entries& other) {
        real += factor * other.real;
        imag += factor * other.imag;
    }
    Entries conjugate() const { return {real, -imag}; }
    friend Entries operator*(const Entries& a, const Entries& b) {
        return {a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real};
    }
    friend Entries operator*(const Pack& a, const Entries& b) { return {a * b.real, a * b.imag}; }
};

/// A sum of complex products, in four independent parts whose latencies overlap.
struct Products {
    Entries by_real, by_imag;

    void add(const double* factor, const Entries& entries) {
        by_real.add(factor[0], entries);
        by_imag.add(factor[1], entries);
    }
    Entries sum() const { return {by_real.real - by_imag.imag, by_real.imag + by_imag.real}; }
    /// The sum with each factor conjugated.
    Entries adjoint() const { return {by_real.real + by_imag.imag, by_real.imag - by_imag.real}; }
};

/// One block on its way across the steps.
class Block {
  public:
    Block(const DiagonalSteps& steps, Index block)
        : steps_(steps),
          length_(steps.length),
          stages_(steps.tableau.size),
          terms_(static_cast<Index>(steps.offsets.size())),
          profiles_(steps.profiles[block]),
          phases_(steps.phases[block]),
          slopes_(static_cast<std::size_t>(stages_ * length_ / lane_count)),
          sums_(steps.offsets.size()) {
        for (const Index offset : steps.offsets)
            guard_ = std::max(guard_, padded(std::abs(offset)));
        apart_ = length_ + guard_;
        guarded_.resize(static_cast<std::size_t>((2 * apart_ + guard_) / lane_count));
    }

    void step_forward(const double* coefficients, double* x, double* stages) {
        for (Index j = 0; j < stages_; ++j) {
            for (Index i = 0; i < length_; i += lane_count) {
                const Entries y = phase(j, i) * with_earlier(j, x, i);
                y.store(shiftable() + i, apart_);
                y.store(stages + 2 * j * length_ + i, length_);
            }
            const double* c = coefficients + 2 * j * terms_;
            for (Index i = 0; i < length_; i += lane_count) {
                Products products;
                for (Index t = 0; t < terms_; ++t) products.add(c + 2 * t, term(t, i, 1));
                slope(j, i) = phase(j, i).conjugate() * products.sum();
            }
        }
        for (Index i = 0; i < length_; i += lane_count) {
            (phase(stages_, i) * with_earlier(stages_, x, i)).store(x + i, length_);
        }
    }

    void step_backward(const double* coefficients, const double* stages, const double* forces,
                       double* costate, double* gradient) {
        for (Index i = 0; i < length_; i += lane_count) {
            const Entries seen =
                phase(stages_, i).conjugate() * Entries::load(costate + i, length_);
            seen.store(costate + i, length_);
        }
        for (Index j = stages_ - 1; j >= 0; --j) {
            for (Index i = 0; i < length_; i += lane_count) {
                (phase(j, i) * with_later(j, costate, i)).store(shiftable() + i, apart_);
            }
            pull_back(j, coefficients + 2 * j * terms_, stages + 2 * j * length_);
            if (forces != nullptr) push(j, forces + 2 * j * length_);
            for (Index t = 0; t < terms_; ++t) {
                gradient[2 * (j * terms_ + t)] = sums_[t].real.sum();
                gradient[2 * (j * terms_ + t) + 1] = sums_[t].imag.sum();
            }
        }
        for (Index i = 0; i < length_; i += lane_count) {
            Entries total = Entries::load(costate + i, length_);
            for (Index j = 0; j < stages_; ++j) total.add(1.0, slope(j, i));
            total.store(costate + i, length_);
        }
    }

  private:
    /// The adjoint of a stage's product, in its vector `y` and in its coefficients `c`.
    void pull_back(Index j, const double* c, const double* y) {
        std::fill(sums_.begin(), sums_.end(), Entries{});
        for (Index i = 0; i < length_; i += lane_count) {
            const Entries own = Entries::load(y + i, length_);
            Products products;
            for (Index t = 0; t < terms_; ++t) {
                const Entries pulled = term(t, i, -1);
                products.add(c + 2 * t, pulled);
                sums_[t].add(own.real, pulled);
                sums_[t].add(own.imag, {pulled.imag, -pulled.real});
            }
            slope(j, i) = phase(j, i).conjugate() * products.adjoint();
        }
    }

    void push(Index j, const double* force) {
        for (Index i = 0; i < length_; i += lane_count) {
            slope(j, i).add(1.0, phase(j, i).conjugate() * Entries::load(force + i, length_));
        }
    }

    /// x plus row j of the tableau times the slopes.
    Entries with_earlier(Index j, const double* x, Index i) {
        Entries sum = Entries::load(x + i, length_);
        for (Index l = 0; l < j; ++l) sum.add(steps_.tableau[j][l], slope(l, i));
        return sum;
    }

    /// Column j of the tableau times the later stages' adjoints and the costate.
    Entries with_later(Index j, const double* costate, Index i) {
        Entries sum = steps_.tableau[stages_][j] * Entries::load(costate + i, length_);
        for (Index l = j + 1; l < stages_; ++l) sum.add(steps_.tableau[l][j], slope(l, i));
        return sum;
    }

    Entries term(Index t, Index i, Index way) {
        const double* shifted = shiftable() + i + way * steps_.offsets[t];
        return Pack::load(profiles_ + t * length_ + i) * Entries::load(shifted, apart_);
    }

    Entries phase(Index j, Index i) const {
        return Entries::load(phases_ + 2 * j * length_ + i, length_);
    }
    Entries& slope(Index j, Index i) { return slopes_[i / lane_count * stages_ + j]; }
    /// A vector between zeros, which the shifts may reach into.
    double* shiftable() { return &guarded_[0][0] + guard_; }

    const DiagonalSteps& steps_;
    Index length_, stages_, terms_, guard_ = 0, apart_ = 0;
    const double *profiles_, *phases_;
    std::vector<Entries> slopes_, sums_;
    std::vector<Pack> guarded_;
};

double operations(const DiagonalSteps& steps) {
    const Index each = steps.coefficients.size + steps.tableau.size * steps.tableau.size;
    return static_cast<double>(4 * steps.coefficients.count * each * steps.length);
}

}  // namespace

void sweep_forward(const DiagonalSteps& steps, Output x, Output stages) {
    const Index each = 2 * steps.tableau.size * steps.length;
    for_each(x.count, operations(steps), [&](Index index) {
        Block block(steps, index);
        for (Index step = 0; step < steps.coefficients.count; ++step) {
            block.step_forward(steps.coefficients[step], x[index], stages[index] + step * each);
        }
    });
}

void sweep_backward(const DiagonalSteps& steps, Input stages, Input forces, Output costate,
                    Output gradients) {
    const Index each = 2 * steps.tableau.size * steps.length;
    for_each(costate.count, operations(steps), [&](Index index) {
        Block block(steps, index);
        for (Index step = steps.coefficients.count - 1; step >= 0; --step) {
            const double* pushes = forces ? forces[index] + step * each : nullptr;
            block.step_backward(steps.coefficients[step], stages[index] + step * each, pushes,
                                costate[index], gradients[index] + step * steps.coefficients.size);
        }
    });
}

}  // namespace lieopt
