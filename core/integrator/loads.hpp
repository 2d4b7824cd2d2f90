// A potential and a force, as the integrator's step feels them.

#pragma once

#include <cstdint>

#include "groups/algebra.hpp"

namespace lieopt {

/// A user's compiled loads. It fills the last two, and returns 0 if the user's function raised.
using Callback = std::intptr_t (*)(const double* times, const double* points,
                                   const double* velocities, double* gradients, double* forces);

/// What the steps and the loads tell each other. The stacks have an array for each step of each
/// member of the batch, and those hold each felt point in turn.
///
/// A `callback` answers at once, in the stacks' first arrays. Without one, the answers are those
/// along the curve of the last sweep, and the caller sweeps until that settles.
struct Exchange {
    Input starts;
    Output times, points, velocities;
    Output gradients;  ///< A potential's, in the entries of g, if they are known.
    Output forces;
    Output stages;    ///< Each step's unknowns, kept for the next sweep; absent with a callback.
    Input fractions;  ///< The times of the felt points, in a step's length.
    Index first;      ///< The lane of the first felt point.
    bool warm;        ///< Whether `stages` holds an earlier sweep's.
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
