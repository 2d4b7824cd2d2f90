#include "lanes/rows.hpp"

#include <algorithm>

namespace lieopt {
namespace {

// There are enough registers for wider tiles only with AVX-512.
constexpr Index tile_height = 4;
constexpr Index tile_packs = EIGEN_MAX_ALIGN_BYTES >= 64 ? 4 : 1;

/// A product's rows from `first` on, in a strip that is `Packs` packs wide.
template <Index Packs, class Left>
void strip(const Table<Left>& left, Rows<> right, Rows<> result, Index first, const Extent& extent,
           Result mode) {
    Index i = first;
    for (; i + tile_height <= extent.height; i += tile_height) {
        multiply_tile<tile_height, Packs>(left.from(i), right, result.from(i), extent.depth, mode);
    }
    if (i + 2 <= extent.height) {
        multiply_tile<2, Packs>(left.from(i), right, result.from(i), extent.depth, mode);
        i += 2;
    }
    if (i < extent.height)
        multiply_tile<1, Packs>(left.from(i), right, result.from(i), extent.depth, mode);
}

template <class Number>
constexpr Index per_pack = std::is_same_v<Number, Pack> ? 1 : lane_count;

template <class Number>
Rows<> as_doubles(Rows<Number> rows) {
    return {reinterpret_cast<double*>(rows.data), rows.stride * lane_count / per_pack<Number>};
}

}  // namespace

template <class Left, class Number>
void multiply(Table<Left> left, Rows<Number> right, Rows<Number> result, Extent extent,
              Result mode) {
    constexpr std::array strips{strip<1, Left>, strip<2, Left>, strip<3, Left>, strip<4, Left>};
    for (Index column = 0; column < extent.width; column += tile_packs * per_pack<Number>) {
        const Index packs =
            std::min(tile_packs, row_length<Number>(extent.width - column) / per_pack<Number>);
        strips[packs - 1](left, as_doubles(right.from(0, column)),
                          as_doubles(result.from(0, column)), extent.lower ? column : 0, extent,
                          mode);
    }
}

template void multiply(Table<double>, Rows<double>, Rows<double>, Extent, Result);
template void multiply(Table<double>, Rows<Pack>, Rows<Pack>, Extent, Result);
template void multiply(Table<Pack>, Rows<Pack>, Rows<Pack>, Extent, Result);

}  // namespace lieopt
