// The states of a run, as the steps read and write them.

#pragma once

#include "lanes/dual.hpp"
#include "lanes/stack.hpp"

namespace lieopt {

/// One part of the state. It has an array for each time and each member of the batch.
///
/// On packs the steps write the `values`. On dual numbers the values are known, and they write
/// the `changes`.
struct Track {
    Output values, changes;

    void load(Index state, Index k, Pack& x) const { x = values[state][k]; }
    void load(Index state, Index k, Dual& x) const {
        x = Dual(values[state][k], changes[state][k]);
    }
    void store(Index state, Index k, const Pack& x, Index lane) const {
        values[state][k] = x[lane];
    }
    void store(Index state, Index k, const Dual& x, Index lane) const {
        changes[state][k] = x.change[lane];
    }

    /// One state in every lane.
    template <class Number>
    void load(Index state, Vector<Number>& x) const {
        for (Index k = 0; k < values.size; ++k) load(state, k, x[k]);
    }

    template <class Number>
    void store(Index state, const Vector<Number>& x, Index lane) const {
        for (Index k = 0; k < values.size; ++k) store(state, k, x[k], lane);
    }
};

struct Path {
    Input lengths;  ///< Each step's length, for each member of the batch.
    Track elements, momenta, jets, conjugates;
    Output tops;  ///< Room for the velocity's highest derivative at each step's nodes, if wanted.

    Index batch() const { return lengths.size; }
};

}  // namespace lieopt
