// A flow that is split into factors, for many pulses at once: one in each lane.
//
// A factor is a fixed matrix, and then a turn of each entry's phase by its rate times the pulse's
// angle. Complex numbers are pairs of real ones, so that a matrix on n levels has 2n rows.

#pragma once

#include <cstdint>

#include "lanes/stack.hpp"

namespace lieopt {

/// The factors. Each array of matrices or rates has those of all the members, one after the other.
struct Splitting {
    Input initial;  ///< The k vectors at the start.
    Input links;    ///< The matrix of each factor.
    Input rates;    ///< The n rates of each factor.
    Input exits;    ///< For each stop, the matrix from its factor's result to the wanted vectors.
    Stack<const std::int64_t> ends;  ///< The last factor before each stop, rising.
    Index members;

    Index rows() const { return initial.size; }
    /// The numbers that a batch of pulses keeps for one factor of one member.
    Index kept() const { return rows() * (initial.count + 1) * lane_count; }
};

/// Write each pulse's `vectors` by stop and member, and fill each batch's row of the `history`.
void carry(const Splitting& flow, Input angles, Output history, Output vectors);

/// Write a function's `slopes` in the angles, from its `gradients` in the vectors of `carry`.
void pull_back(const Splitting& flow, Input history, Input gradients, Output slopes);

}  // namespace lieopt
