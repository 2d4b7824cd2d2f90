// Stacks of arrays as NumPy holds them, and their way into and out of the lanes.

#pragma once

#include <algorithm>

#include "lanes/pack.hpp"

namespace lieopt {

/// A view of `count` arrays of `size` numbers each. Complex numbers count as two.
template <class Number>
struct Stack {
    Number* data = nullptr;
    Index count = 0, size = 0;

    Number* operator[](Index index) const { return data + index * size; }
    Stack part(Index first, Index stop) const {
        return {data == nullptr ? nullptr : (*this)[first], stop - first, size};
    }
    operator Stack<const Number>() const { return {data, count, size}; }
    explicit operator bool() const { return data != nullptr; }
};

using Input = Stack<const double>;
using Output = Stack<double>;

/// Up to eight consecutive arrays of a stack, one in each lane.
struct Batch {
    Index first, count;

    Batch(Index first, Index stop) : first(first), count(std::min(lane_count, stop - first)) {}

    /// Spare lanes repeat the last array, so that they need no tests of their own.
    Index at(Index lane) const { return first + std::min(lane, count - 1); }

    /// Fill `packs` with each array's numbers from `offset` on.
    void gather(Input stack, Vector<Pack>& packs, Index offset = 0) const {
        const Index size = std::ssize(packs), squares = in_squares(size);
        for (Index k = 0; k < squares; k += lane_count) {
            transpose_square(stack[first] + offset + k, stack.size, &packs[k][0], lane_count);
        }
        for (Index lane = 0; lane < lane_count; ++lane) {
            const double* numbers = stack[at(lane)] + offset;
            for (Index k = squares; k < size; ++k) packs[k][lane] = numbers[k];
        }
    }

    void scatter(const Vector<Pack>& packs, Output stack, Index offset = 0) const {
        const Index size = std::ssize(packs), squares = in_squares(size);
        for (Index k = 0; k < squares; k += lane_count) {
            transpose_square(&packs[k][0], lane_count, stack[first] + offset + k, stack.size);
        }
        for (Index lane = 0; lane < count; ++lane) {
            double* numbers = stack[first + lane] + offset;
            for (Index k = squares; k < size; ++k) numbers[k] = packs[k][lane];
        }
    }

  private:
    /// How many of an array's numbers can move in whole 8×8 squares.
    Index in_squares(Index size) const {
        return count == lane_count ? size - size % lane_count : 0;
    }
};

}  // namespace lieopt
