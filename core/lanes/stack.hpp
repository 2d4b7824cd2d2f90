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
        for (Index lane = 0; lane < lane_count; ++lane) {
            const double* numbers = stack[at(lane)] + offset;
            for (Pack& pack : packs) pack[lane] = *numbers++;
        }
    }

    void scatter(const Vector<Pack>& packs, Output stack, Index offset = 0) const {
        double* numbers = stack[first] + offset;
        const Index size = std::ssize(packs);
        Index k = 0;
        for (; count == lane_count && k + lane_count <= size; k += lane_count) {
            for (Index lane = 0; lane < lane_count; ++lane) {  // a square that stays in the cache
                for (Index j = k; j < k + lane_count; ++j)
                    numbers[lane * stack.size + j] = packs[j][lane];
            }
        }
        for (Index lane = 0; lane < count; ++lane) {
            for (Index j = k; j < size; ++j) numbers[lane * stack.size + j] = packs[j][lane];
        }
    }
};

}  // namespace lieopt
