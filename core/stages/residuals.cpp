#include "stages/residuals.hpp"

namespace lieopt {

void add_residuals(const Residuals& residuals, const NodeModels& models) {
    const Index entries = residuals.pulls.size;
    const Index r = entries == 0 ? 0 : residuals.jacobians.size / entries;
    for (Index j = 0; j < residuals.nodes.count; ++j) {
        const Index node = *residuals.nodes[j];
        for (Index e = 0; e < entries; ++e) {
            const double* row = residuals.jacobians[j] + e * r;
            const double stiffness =
                1 / residuals.compliances[j][residuals.compliances.size > 1 ? e : 0];
            for (Index a = 0; a < r; ++a) {
                if (row[a] == 0) continue;
                models.gradients[node][a] += residuals.pulls[j][e] * row[a];
                double* sums = models.convex[node] + a * r;
                for (Index b = 0; b < r; ++b) sums[b] += stiffness * row[a] * row[b];
            }
        }
        for (Index k = 0; k < r * r; ++k) models.curvature[node][k] += residuals.hessians[j][k];
    }
}

}  // namespace lieopt
