#include "stages/residuals.hpp"

namespace lieopt {
namespace {

/// A `Rank` of 0 stands for any. The others let the compiler unroll the loops.
template <Index Rank>
void add_each(const Residuals& residuals, const NodeModels& models, Index rank) {
    const Index entries = residuals.pulls.size, r = Rank > 0 ? Rank : rank;
    for (Index j = 0; j < residuals.nodes.count; ++j) {
        const Index node = *residuals.nodes[j];
        for (Index e = 0; e < entries; ++e) {
            const double* row = residuals.jacobians[j] + e * r;
            const double stiffness =
                1 / residuals.compliances[j][residuals.compliances.size > 1 ? e : 0];
            for (Index a = 0; a < r; ++a) {
                if (row[a] == 0) continue;
                models.gradients[node][a] += residuals.pulls[j][e] * row[a];
                double* EIGEN_RESTRICT sums = models.convex[node] + a * r;
                for (Index b = 0; b < r; ++b) sums[b] += stiffness * row[a] * row[b];
            }
        }
        for (Index k = 0; k < r * r; ++k) models.curvature[node][k] += residuals.hessians[j][k];
    }
}

}  // namespace

void add_residuals(const Residuals& residuals, const NodeModels& models) {
    const Index entries = residuals.pulls.size;
    const Index rank = entries == 0 ? 0 : residuals.jacobians.size / entries;
    (rank == 3 ? add_each<3> : rank == 6 ? add_each<6> : add_each<0>)(residuals, models, rank);
}

}  // namespace lieopt
