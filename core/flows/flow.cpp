#include "flows/flow.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {

void frames(const Pieces& pieces, Input x, Output result) {
    const Shape shape = pieces.algebra.shape;
    in_parallel(result.count, lane_count, pieces.operations(), [&](Index first, Index stop) {
        Series series(pieces);
        Matrix<Pack> y(shape), z(shape), spare(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            series.expand(batch);
            for (Index q = 0; q < x.count; ++q) {
                series.evaluate(*x[q], y);
                pieces.algebra.inverse(y, z, spare);
                batch.scatter(z.numbers, result, q * shape.size());
            }
        }
    });
}

void onward(const Pieces& pieces, Stack<const std::int64_t> owners, Input x, Output result) {
    std::vector<Index> bounds;  // the bounds of the runs of points that share a piece
    for (Index q = 0; q <= x.count; ++q) {
        if (q == 0 || q == x.count || *owners[q] != *owners[q - 1]) bounds.push_back(q);
    }
    const Index runs = std::ssize(bounds) - 1;
    in_parallel(runs, lane_count, 2 * pieces.operations(), [&](Index first, Index stop) {
        Series series(pieces);
        Matrix<Pack> y(pieces.algebra.shape);
        Vector<Pack> points(1);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            series.expand([&](Index lane) { return Index(*owners[bounds[batch.at(lane)]]); });
            for (Index lane = 0; lane < batch.count; ++lane) {
                const Index end = bounds[first + lane + 1];
                for (Index q = bounds[first + lane]; q < end; q += lane_count) {
                    Batch(q, end).gather(x, points);
                    series.evaluate(lane, points[0], y);
                    Batch(q, end).scatter(y.numbers, result);
                }
            }
        }
    });
}

void cross(const Pieces& pieces, Input starts, Output references, Output arrivals) {
    const Shape shape = pieces.algebra.shape;
    in_parallel(starts.count, lane_count, 2 * pieces.operations(), [&](Index first, Index stop) {
        Series series(pieces);
        Matrix<Pack> y(shape), z(shape), g(shape), reference(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            series.expand(batch);
            series.evaluate(-1.0, y);
            pieces.algebra.inverse(y, z, g);
            batch.gather(starts, g.numbers);
            multiply(z, g, reference);
            series.evaluate(1.0, y);
            multiply(y, reference, g);
            batch.scatter(reference.numbers, references);
            batch.scatter(g.numbers, arrivals);
        }
    });
}

void momentum_moments(const Pieces& pieces, Input costates, Input x, Input moments, Output result) {
    const Algebra& algebra = pieces.algebra;
    const Shape shape = algebra.shape;
    const Index d = algebra.dim;
    in_parallel(result.count, lane_count, 3 * pieces.operations(), [&](Index first, Index stop) {
        Series series(pieces);
        Matrix<Pack> y(shape), z(shape), middle(shape), momentum(shape), spare(shape);
        Vector<Pack> mu(d), sums(result.size);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            series.expand(batch);
            batch.gather(costates, mu);
            algebra.momentum_hat.apply(mu, momentum.numbers);
            series.evaluate(1.0, y);
            algebra.inverse(y, z, spare);
            multiply(z, momentum, spare);
            multiply(spare, y, middle);
            std::ranges::fill(sums, Pack());
            for (Index q = 0; q < x.count; ++q) {
                series.evaluate(*x[q], y);
                algebra.inverse(y, z, spare);
                multiply(y, middle, spare);
                multiply(spare, z, momentum);
                algebra.momentum_vee.apply(momentum.numbers, mu);
                for (Index j = 0; j < moments.count; ++j) {
                    for (Index c = 0; c < d; ++c) sums[j * d + c] += moments[j][q] * mu[c];
                }
            }
            batch.scatter(sums, result);
        }
    });
}

}  // namespace lieopt
