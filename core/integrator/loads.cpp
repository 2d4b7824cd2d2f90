#include "integrator/loads.hpp"

namespace lieopt {

Loads::Loads(const Algebra& algebra, const Exchange& exchange, bool mirrored)
    : algebra_(algebra),
      exchange_(exchange),
      mirrored_(mirrored),
      gradient_(algebra.shape),
      transposed_(algebra.shape),
      potential_(algebra.dim) {}

void Loads::write(const Vector<Pack>& packs, double factor, double* numbers) const {
    for (Index q = 0; q < exchange_.fractions.count; ++q) {
        for (const Pack& pack : packs) *numbers++ = factor * pack[exchange_.first + q];
    }
}

void Loads::read(const double* numbers, Vector<Pack>& packs) const {
    for (Pack& pack : packs) pack = 0.0;
    for (Index q = 0; q < exchange_.fractions.count; ++q) {
        for (Pack& pack : packs) pack[exchange_.first + q] = *numbers++;
    }
}

bool Loads::evaluate(Index step, double length, const Matrix<Pack>& points,
                     const Vector<Pack>& velocities, Vector<Pack>& forces) {
    const Exchange& with = exchange_;
    const Index slot = with.callback == nullptr ? step : 0;
    const double sign = mirrored_ ? -1 : 1;  // from the step's frame to the user's
    for (Index q = 0; q < with.fractions.count; ++q) {
        with.times[slot][q] = *with.starts[step] + length * *with.fractions[q];
    }
    write(points.numbers, 1, with.points[slot]);
    write(velocities, sign, with.velocities[slot]);
    if (with.callback != nullptr && with.callback(with.times[0], with.points[0], with.velocities[0],
                                                  with.gradients[0], with.forces[0]) == 0) {
        return false;
    }
    read(with.forces[slot], forces);
    if (with.gradients) {
        read(with.gradients[slot], gradient_.numbers);
        dagger(gradient_, transposed_);
        multiply(mirrored_ ? transposed_ : points, mirrored_ ? points : transposed_, gradient_);
        algebra_.momentum_vee.apply(gradient_.numbers, potential_);
    }
    for (Index a = 0; a < algebra_.dim; ++a) forces[a] = sign * (forces[a] - potential_[a]);
    return true;
}

}  // namespace lieopt
