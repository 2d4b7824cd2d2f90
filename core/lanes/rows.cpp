#include "lanes/rows.hpp"

#include <algorithm>
#include <array>

namespace lieopt {
namespace {

// A tile's sums stay in registers, of which there are enough for wider tiles only with AVX-512.
constexpr Index tile_height = 4;
constexpr Index tile_packs = EIGEN_MAX_ALIGN_BYTES >= 64 ? 4 : 1;

template <Index Height, Index Packs>
void tile(Table left, Rows right, Rows result, Index depth, Result mode) {
    std::array<std::array<Pack, Packs>, Height> sums;
    for (Index k = 0; k < depth; ++k) {
        for (Index i = 0; i < Height; ++i) {
            const Pack factor = left(i, k);
            for (Index j = 0; j < Packs; ++j) {
                sums[i][j] += factor * Pack::load(right[k] + j * lane_count);
            }
        }
    }
    for (Index i = 0; i < Height; ++i) {
        for (Index j = 0; j < Packs; ++j) {
            double* place = result[i] + j * lane_count;
            (mode == Result::add ? sums[i][j] + Pack::load(place) : sums[i][j]).store(place);
        }
    }
}

/// The rows from `first` on, in a strip that is so many packs wide.
template <Index Packs>
void strip(Table left, Rows right, Rows result, Index first, Extent extent, Result mode) {
    for (Index i = first; i < extent.height; i += tile_height) {
        const Table rows{left.data + i * left.row_stride, left.row_stride, left.column_stride};
        switch (extent.height - i) {
            case 1: tile<1, Packs>(rows, right, result.from(i), extent.depth, mode); break;
            case 2: tile<2, Packs>(rows, right, result.from(i), extent.depth, mode); break;
            case 3: tile<3, Packs>(rows, right, result.from(i), extent.depth, mode); break;
            default: tile<tile_height, Packs>(rows, right, result.from(i), extent.depth, mode);
        }
    }
}

}  // namespace

void multiply(Table left, Rows right, Rows result, Extent extent, Result mode) {
    constexpr std::array strips{strip<1>, strip<2>, strip<3>, strip<4>};
    for (Index column = 0; column < extent.width; column += tile_packs * lane_count) {
        const Index packs = std::min(tile_packs, padded(extent.width - column) / lane_count);
        strips[packs - 1](left, right.from(0, column), result.from(0, column),
                          extent.lower ? column : 0, extent, mode);
    }
}

}  // namespace lieopt
