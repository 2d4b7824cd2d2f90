#include "flows/splitting.hpp"

#include "lanes/parallel.hpp"
#include "lanes/rows.hpp"

namespace lieopt {
namespace {

constexpr double most_squared_angle = 0.25;  // up to which the series of `turn_by` errs by 1e-11
constexpr int most_halvings = 60;            // they end even for an infinite angle

/// exp(i·angle), from the series for a fraction of the angle.
Complex<Pack> turn_by(Pack angle) {
    int halvings = 0;
    for (; (angle * angle).max() > most_squared_angle && halvings < most_halvings; ++halvings) {
        angle = 0.5 * angle;
    }
    const Pack square = angle * angle;
    Pack cosine = 1.0, sinc = 1.0;
    for (int order = 10; order > 0; order -= 2) {
        cosine = 1.0 - 1.0 / (order * (order - 1)) * square * cosine;
        sinc = 1.0 - 1.0 / (order * (order + 1)) * square * sinc;
    }
    Complex<Pack> turn{cosine, angle * sinc};
    for (; halvings > 0; --halvings) turn = turn * turn;
    return turn;
}

/// The k vectors of a batch as columns, and then a column for the turns of their factor.
class Columns : public Rows<> {
  public:
    Columns(const Splitting& flow, const double* numbers)
        : Rows<>{const_cast<double*>(numbers), flow.kept() / flow.rows()},
          levels(flow.rows() / 2),
          count(flow.initial.count) {}

    Complex<Pack> get(Index level, Index column) const {
        const double* real = (*this)[2 * level] + column * lane_count;
        return {Pack::load(real), Pack::load(real + stride)};
    }
    void set(Index level, Index column, const Complex<Pack>& value) const {
        double* real = (*this)[2 * level] + column * lane_count;
        value.real.store(real);
        value.imag.store(real + stride);
    }
    void become(Table<> matrix, const Columns& other, Result mode = Result::replace) const {
        multiply<double, double>(matrix, other, *this, {2 * levels, 2 * levels, count * lane_count},
                                 mode);
    }

    /// Take or give the vectors in NumPy's order, which is one after the other.
    void read(const Vector<Pack>& packs) const {
        for (Index i = 0; i < std::ssize(packs); ++i) packs[i].store(place(i));
    }
    void write(Vector<Pack>& packs) const {
        for (Index i = 0; i < std::ssize(packs); ++i) packs[i] = Pack::load(place(i));
    }

    Index levels, count;

  private:
    double* place(Index i) const {
        return (*this)[i % (2 * levels)] + i / (2 * levels) * lane_count;
    }
};

Table<> matrix_of(const Splitting& flow, const double* matrices, Index member) {
    return {matrices + member * flow.rows() * flow.rows(), flow.rows()};
}

void carry_member(const Splitting& flow, Batch batch, Index member, const Vector<Pack>& angles,
                  double* history, Output vectors) {
    Vector<Pack> packs(flow.initial.data, flow.initial[flow.initial.count]);
    const std::vector<double> room(flow.kept());
    const Columns spare(flow, room.data());
    spare.read(packs);
    Columns before = spare;
    for (Index factor = 0, stop = 0; stop < flow.ends.count; ++factor) {
        const Columns x(flow, history + (member * flow.links.count + factor) * flow.kept());
        x.become(matrix_of(flow, flow.links[factor], member), before);
        for (Index level = 0; level < x.levels; ++level) {
            const auto turn =
                turn_by(flow.rates[factor][member * x.levels + level] * angles[factor]);
            for (Index c = 0; c < x.count; ++c) x.set(level, c, turn * x.get(level, c));
            x.set(level, x.count, turn);
        }
        for (before = x; stop < flow.ends.count && *flow.ends[stop] == factor; ++stop) {
            spare.become(matrix_of(flow, flow.exits[stop], member), x);
            spare.write(packs);
            batch.scatter(packs, vectors, (stop * flow.members + member) * std::ssize(packs));
        }
    }
}

void pull_back_member(const Splitting& flow, Batch batch, Index member, const double* history,
                      Input gradients, Vector<Pack>& slopes) {
    Vector<Pack> packs(flow.initial.count * flow.rows());
    const std::vector<double> room(2 * flow.kept());
    const Columns costate(flow, room.data()), spare(flow, &room[flow.kept()]);
    for (Index stop = flow.ends.count - 1, factor = *flow.ends[stop]; factor >= 0; --factor) {
        for (; stop >= 0 && *flow.ends[stop] == factor; --stop) {
            batch.gather(gradients, packs, (stop * flow.members + member) * std::ssize(packs));
            spare.read(packs);
            costate.become(matrix_of(flow, flow.exits[stop], member).transposed(), spare,
                           Result::add);
        }
        const Columns x(flow, history + (member * flow.links.count + factor) * flow.kept());
        for (Index level = 0; level < x.levels; ++level) {
            const auto [cosine, sine] = x.get(level, x.count);
            Pack slope;
            for (Index c = 0; c < x.count; ++c) {
                const auto own = costate.get(level, c), vector = x.get(level, c);
                slope += own.imag * vector.real - own.real * vector.imag;
                spare.set(level, c, Complex<Pack>{cosine, -sine} * own);
            }
            slopes[factor] += flow.rates[factor][member * x.levels + level] * slope;
        }
        costate.become(matrix_of(flow, flow.links[factor], member).transposed(), spare);
    }
}

/// Run `task(batch, number)` on each batch of `count` pulses.
template <class Task>
void in_batches(const Splitting& flow, Index count, const Task& task) {
    const auto each = double(flow.links.count * flow.members * flow.kept() * flow.rows()) / 16;
    for_each(padded(count) / lane_count, each,
             [&](Index number) { task(Batch(number * lane_count, count), number); });
}

}  // namespace

void carry(const Splitting& flow, Input angles, Output history, Output vectors) {
    in_batches(flow, angles.count, [&](Batch batch, Index number) {
        Vector<Pack> own(angles.size);
        batch.gather(angles, own);
        for (Index member = 0; member < flow.members; ++member) {
            carry_member(flow, batch, member, own, history[number], vectors);
        }
    });
}

void pull_back(const Splitting& flow, Input history, Input gradients, Output slopes) {
    in_batches(flow, slopes.count, [&](Batch batch, Index number) {
        Vector<Pack> own(slopes.size);
        for (Index member = 0; member < flow.members; ++member) {
            pull_back_member(flow, batch, member, history[number], gradients, own);
        }
        batch.scatter(own, slopes);
    });
}

}  // namespace lieopt
