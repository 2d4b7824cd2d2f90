// A constant linear map, such as hat or vee, that is applied in every lane.

#pragma once

#include <span>

#include "lanes/stack.hpp"

namespace lieopt {

class Sparse {
  public:
    struct Entry {
        Index row, column;
        double value;
    };

    Sparse() = default;

    Sparse(Index height, std::vector<Entry> entries)
        : entries_(std::move(entries)), bounds_(height + 1) {
        std::ranges::stable_sort(entries_, {}, &Entry::row);
        for (const Entry& entry : entries_) ++bounds_[entry.row + 1];
        for (Index row = 0; row < height; ++row) bounds_[row + 1] += bounds_[row];
    }

    /// From a dense matrix, whose rows are the stack's arrays.
    explicit Sparse(Input matrix) : Sparse(matrix.count, nonzeros(matrix)) {}

    Index height() const { return std::ssize(bounds_) - 1; }
    std::span<const Entry> entries() const { return entries_; }
    std::span<const Entry> row(Index index) const {
        return entries().subspan(bounds_[index], bounds_[index + 1] - bounds_[index]);
    }

    Sparse transposed(Index width) const {
        std::vector<Entry> swapped = entries_;
        for (Entry& entry : swapped) std::swap(entry.row, entry.column);
        return {width, std::move(swapped)};
    }

    template <class Number>
    void apply(const Vector<Number>& x, Vector<Number>& result) const {
        const Entry* entry = entries_.data();
        for (Index index = 0, count = height(); index < count; ++index) {
            Number sum;
            for (const Entry* stop = entries_.data() + bounds_[index + 1]; entry != stop; ++entry) {
                sum += entry->value * x[entry->column];
            }
            result[index] = sum;
        }
    }

  private:
    static std::vector<Entry> nonzeros(Input matrix) {
        std::vector<Entry> found;
        for (Index row = 0; row < matrix.count; ++row) {
            for (Index column = 0; column < matrix.size; ++column) {
                if (matrix[row][column] != 0) found.push_back({row, column, matrix[row][column]});
            }
        }
        return found;
    }

    std::vector<Entry> entries_;
    std::vector<Index> bounds_{0};
};

}  // namespace lieopt
