#include "flows/diagonals.hpp"

#include <algorithm>
#include <cstdlib>
#include <type_traits>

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

    template <class Number>
    void add(const Number* factor, const Entries& entries) {
        by_real.add(factor[0], entries);
        by_imag.add(factor[1], entries);
    }
    Entries sum() const { return {by_real.real - by_imag.imag, by_real.imag + by_imag.real}; }
    /// The sum with each factor conjugated.
    Entries adjoint() const { return {by_real.real + by_imag.imag, by_real.imag - by_imag.real}; }
};

/// One block on its way across the steps. An amplitude is a `Number`: a double, or a pack of
/// pulses.
template <class Number>
class Block {
    static constexpr bool is_batch = std::is_same_v<Number, Pack>;
    static constexpr Index lanes = is_batch ? lane_count : 1;

  public:
    Block(const DiagonalSteps& steps, Index block)
        : steps_(steps),
          block_(block),
          length_(steps.entries * lanes),
          stages_(steps.tableau.size),
          terms_(std::ssize(steps.offsets)),
          width_(steps.mixing.count),
          profiles_(steps.profiles[is_batch ? 0 : block]),
          phases_(steps.phases[is_batch ? 0 : block]),
          slopes_(stages_ * length_ / lane_count),
          sums_(terms_),
          factors_(2 * terms_),
          amplitudes_(stages_ * width_) {
        for (const Index offset : steps.offsets)
            guard_ = std::max(guard_, padded(std::abs(offset) * lanes));
        apart_ = length_ + guard_;
        guarded_.resize((2 * apart_ + guard_) / lane_count);
    }

    void step_forward(Index step, double* x, double* stages) {
        read_amplitudes(step);
        for (Index j = 0; j < stages_; ++j) {
            for (Index i = 0; i < length_; i += lane_count) {
                const Entries y = phase(j, i) * with_earlier(j, x, i);
                y.store(shiftable() + i, apart_);
                y.store(stages + 2 * j * length_ + i, length_);
            }
            set_factors(step, j);
            for (Index i = 0; i < length_; i += lane_count) {
                Products products;
                for (Index t = 0; t < terms_; ++t) {
                    if (counts(t, i)) products.add(&factors_[2 * t], term(t, i, 1));
                }
                slope(j, i) = phase(j, i).conjugate() * products.sum();
            }
        }
        for (Index i = 0; i < length_; i += lane_count) {
            (phase(stages_, i) * with_earlier(stages_, x, i)).store(x + i, length_);
        }
    }

    void step_backward(Index step, const double* stages, Input forces, double* costate,
                       Output gradients) {
        read_amplitudes(step);
        for (Index i = 0; i < length_; i += lane_count) {
            const Entries seen =
                phase(stages_, i).conjugate() * Entries::load(costate + i, length_);
            seen.store(costate + i, length_);
        }
        for (Index j = stages_ - 1; j >= 0; --j) {
            for (Index i = 0; i < length_; i += lane_count) {
                (phase(j, i) * with_later(j, costate, i)).store(shiftable() + i, apart_);
            }
            set_factors(step, j);
            pull_back(j, stages + 2 * j * length_);
            if (j < forces.count) push(j, forces[j]);
            set_gradient(j);
        }
        for (Index i = 0; i < length_; i += lane_count) {
            Entries total = Entries::load(costate + i, length_);
            for (Index j = 0; j < stages_; ++j) total.add(1.0, slope(j, i));
            total.store(costate + i, length_);
        }
        if constexpr (is_batch) {
            Batch(block_ * lanes, gradients.count).scatter(amplitudes_, gradients, first_of(step));
        } else {
            std::ranges::copy(amplitudes_, gradients[block_] + first_of(step));
        }
    }

  private:
    Index first_of(Index step) const { return step * stages_ * width_; }

    void read_amplitudes(Index step) {
        const Input all = steps_.amplitudes;
        if constexpr (is_batch) {
            Batch(block_ * lanes, all.count).gather(all, amplitudes_, first_of(step));
        } else {
            std::copy_n(all.data + first_of(step), amplitudes_.size(), amplitudes_.begin());
        }
    }

    void set_factors(Index step, Index j) {
        std::copy_n(steps_.idle[step] + 2 * j * terms_, 2 * terms_, factors_.begin());
        for (Index a = 0; a < width_; ++a) {
            const Number amplitude = amplitudes_[j * width_ + a];
            const double* mixing = steps_.mixing[a];
            for (Index t = 0; t < 2 * terms_; ++t) factors_[t] += mixing[t] * amplitude;
        }
    }

    /// Replace a stage's amplitudes by the gradient in them, from the `sums_` of its factors.
    void set_gradient(Index j) {
        for (Index a = 0; a < width_; ++a) {
            const double* mixing = steps_.mixing[a];
            Entries parts;
            for (Index t = 0; t < terms_; ++t) {
                parts.real += mixing[2 * t] * sums_[t].real;
                parts.imag += mixing[2 * t + 1] * sums_[t].imag;
            }
            if constexpr (is_batch) {
                amplitudes_[j * width_ + a] = parts.real + parts.imag;
            } else {
                amplitudes_[j * width_ + a] = (parts.real + parts.imag).sum();
            }
        }
    }

    /// The adjoint of a stage's product, in its vector `y` and in its factors.
    void pull_back(Index j, const double* y) {
        std::ranges::fill(sums_, Entries{});
        for (Index i = 0; i < length_; i += lane_count) {
            const Entries own = Entries::load(y + i, length_);
            Products products;
            for (Index t = 0; t < terms_; ++t) {
                if (!counts(t, i)) continue;
                const Entries pulled = term(t, i, -1);
                products.add(&factors_[2 * t], pulled);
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

    /// Row `row` of a table that all pulses share, at the pack that begins at `i`.
    Pack shared(const double* table, Index row, Index i) const {
        const double* place = table + row * steps_.entries + std::size_t(i) / lanes;
        return is_batch ? Pack(*place) : Pack::load(place);
    }

    bool counts(Index t, Index i) const {
        return !is_batch || profiles_[t * steps_.entries + std::size_t(i) / lanes] != 0;
    }
    Entries term(Index t, Index i, Index way) {
        const double* shifted = shiftable() + i + way * lanes * steps_.offsets[t];
        return shared(profiles_, t, i) * Entries::load(shifted, apart_);
    }
    Entries phase(Index j, Index i) const {
        return {shared(phases_, 2 * j, i), shared(phases_, 2 * j + 1, i)};
    }
    Entries& slope(Index j, Index i) { return slopes_[i / lane_count * stages_ + j]; }
    /// A vector between zeros, which the shifts may reach into.
    double* shiftable() { return &guarded_[0][0] + guard_; }

    const DiagonalSteps& steps_;
    Index block_, length_, stages_, terms_, width_, guard_ = 0, apart_ = 0;
    const double *profiles_, *phases_;
    std::vector<Entries> slopes_, sums_;
    Vector<Number> factors_, amplitudes_;
    std::vector<Pack> guarded_;
};

/// Run `task(block, index)` in parallel on each of `count` blocks.
template <class Task>
void on_blocks(const DiagonalSteps& steps, Index count, const Task& task) {
    const Index each = steps.idle.size + steps.tableau.size * steps.tableau.size;
    const Index operations = steps.idle.count * each * steps.entries * steps.lanes() / 2;
    for_each(count, double(operations), [&](Index index) {
        if (steps.lanes() == 1) return task(Block<double>(steps, index), index);
        task(Block<Pack>(steps, index), index);
    });
}

}  // namespace

void sweep_forward(const DiagonalSteps& steps, Output x, Output stages) {
    const Index each = steps.tableau.size * x.size;
    on_blocks(steps, x.count, [&](auto&& block, Index index) {
        for (Index step = 0; step < steps.idle.count; ++step) {
            block.step_forward(step, x[index], stages[index] + step * each);
        }
    });
}

void sweep_backward(const DiagonalSteps& steps, Input stages, Input forces, Output costate,
                    Output gradients) {
    const Index count = steps.idle.count, each = steps.tableau.size * costate.size;
    const Index pushed = forces.count / (costate.count * count);
    on_blocks(steps, costate.count, [&](auto&& block, Index index) {
        for (Index step = count - 1; step >= 0; --step) {
            const Index first = (index * count + step) * pushed;
            block.step_backward(step, stages[index] + step * each,
                                forces.part(first, first + pushed), costate[index], gradients);
        }
    });
}

}  // namespace lieopt
