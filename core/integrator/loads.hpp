// A potential and a force, as the integrator's step samples them.

#pragma once

#include <cstdint>

#include "groups/algebra.hpp"

namespace lieopt {

/// A user's compiled loads. It fills `gradients` and `forces`, and returns 0 if a load raised.
using Callback = std::intptr_t (*)(const double* times, const double* points,
                                   const double* velocities, double* gradients, double* forces);

/// The arrays that the steps and the loads share. The stacks have an array for each step of each
/// member of the batch. Each array holds the felt points, at which loads are sampled, in turn.
///
/// A `callback` answers at once, in the stacks' first arrays. Without one, the answers are those
/// along the curve of the last sweep, and the caller sweeps until that settles.
struct Exchange {
    Input starts;
    Output times, points, velocities;
    Output gradients;  ///< A potential's gradients in the entries of g, if they are known.
    Output forces;
    Output stages;    ///< Each step's unknowns, kept for the next sweep; absent with a callback.
    Input fractions;  ///< The times of the felt points, as fractions of the step.
    Index first;      ///< The lane of the first felt point.
    bool warm;        ///< Whether `stages` holds an earlier sweep's unknowns.
    Callback callback;
};

class Loads {
  public:
    Loads(const Algebra& algebra, const Exchange& exchange, bool mirrored);

    const Exchange& exchange() const { return exchange_; }

    /// Report where a step's curve is, and set the `forces` there. It returns false if that fails.
    bool evaluate(Index step, double length, const Matrix<Pack>& points,
                  const Vector<Pack>& velocities, Vector<Pack>& forces);

  private:
    void write(const Vector<Pack>& packs, double factor, double* numbers) const;
    void read(const double* numbers, Vector<Pack>& packs) const;

    const Algebra& algebra_;
    const Exchange& exchange_;
    bool mirrored_;
    Matrix<Pack> gradient_, transposed_;
    Vector<Pack> potential_;
};

}  // namespace lieopt
