#include "groups/elements.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

/// A rough count of the operations in `count` products of matrices.
double work(Shape shape, Index count) {
    return double(count * shape.size()) * (2.0 + double(shape.n * shape.parts) / lane_count);
}

}  // namespace

void products(Shape shape, Input left, Input right, Output result) {
    in_parallel(result.count, lane_count, work(shape, 2), [&](Index first, Index stop) {
        Matrix<Pack> a(shape), b(shape), product(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            batch.gather(left, a.numbers);
            batch.gather(right, b.numbers);
            multiply(a, b, product);
            batch.scatter(product.numbers, result);
        }
    });
}

void moved(const Algebra& algebra, Input x, Input g, Output result) {
    const Shape shape = algebra.shape;
    in_parallel(result.count, lane_count, work(shape, 4), [&](Index first, Index stop) {
        Vector<Pack> coordinates(algebra.dim);
        Matrix<Pack> generator(shape), excess(shape), element(shape), spare(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            batch.gather(x, coordinates);
            algebra.hat.apply(coordinates, generator.numbers);
            exp_minus_one(generator, excess, spare);
            if (g) {
                batch.gather(g, element.numbers);
                multiply(excess, element, spare);
                excess.blend(1.0, element, 1.0, spare);
            } else {
                excess.add_identity(1.0);
            }
            batch.scatter(excess.numbers, result);
        }
    });
}

void conjugated(const Algebra& algebra, Input g, Input back, Input rows, bool dual, Output result) {
    const Shape shape = algebra.shape;
    const Index d = algebra.dim;
    in_parallel(g.count, lane_count, work(shape, 2 * rows.size / d), [&](Index first, Index stop) {
        Vector<Pack> x(d);
        Matrix<Pack> left(shape), right(shape), middle(shape), spare(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            batch.gather(dual ? back : g, left.numbers);
            batch.gather(dual ? g : back, right.numbers);
            for (Index offset = 0; offset < rows.size; offset += d) {
                batch.gather(rows, x, offset);
                (dual ? algebra.momentum_hat : algebra.hat).apply(x, middle.numbers);
                multiply(left, middle, spare);
                multiply(spare, right, middle);
                (dual ? algebra.momentum_vee : algebra.vee).apply(middle.numbers, x);
                batch.scatter(x, result, offset);
            }
        }
    });
}

void paired(const Algebra& algebra, Input momenta, Input rows, Output result) {
    const Shape shape = algebra.shape;
    const Index d = algebra.dim;
    const double operations = work(shape, 2 * rows.size / d);
    in_parallel(momenta.count, lane_count, operations, [&](Index first, Index stop) {
        Vector<Pack> x(d);
        Matrix<Pack> momentum(shape), generator(shape), ahead(shape), behind(shape);
        for (; first < stop; first += lane_count) {
            const Batch batch(first, stop);
            batch.gather(momenta, x);
            algebra.momentum_hat.apply(x, momentum.numbers);
            for (Index offset = 0; offset < rows.size; offset += d) {
                batch.gather(rows, x, offset);
                algebra.hat.apply(x, generator.numbers);
                multiply(momentum, generator, ahead);
                multiply(generator, momentum, behind);
                ahead.blend(1.0, ahead, -1.0, behind);
                algebra.momentum_vee.apply(ahead.numbers, x);
                batch.scatter(x, result, offset);
            }
        }
    });
}

}  // namespace lieopt
