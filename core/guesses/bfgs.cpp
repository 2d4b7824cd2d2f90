#include "guesses/bfgs.hpp"

#include "lanes/parallel.hpp"

namespace lieopt {
namespace {

constexpr double least_cosine = 1e-8;  // between a step and its change, for an update to be safe
constexpr double most_growth = 1.2;    // Oren and Luenberger's scaling, for too timid an estimate

}  // namespace

void update_inverses(Output inverses, Input steps, Input changes, Input gradients, Output ways) {
    using Column = Eigen::Map<const Eigen::VectorXd>;
    const Index n = steps.size;
    for_each(steps.count, double(inverses.size) / 3, [&](Index index) {
        Eigen::Map<Eigen::MatrixXd> inverse(inverses[index], n, n);
        const Column step(steps[index], n), change(changes[index], n),
            gradient(gradients[index], n);
        Eigen::Map<Eigen::VectorXd> way(ways[index], n);
        const double curvature = step.dot(change);
        if (!(curvature > least_cosine * step.norm() * change.norm())) {
            way.noalias() = inverse * -gradient;
            return;
        }
        Eigen::VectorXd image = inverse * change;
        const double growth = std::clamp(curvature / change.dot(image), 1.0, most_growth);
        image *= growth;
        const Eigen::VectorXd other =
            ((1 + change.dot(image) / curvature) / 2 * step - image) / curvature;
        for (Index j = 0; j < n; ++j) {
            inverse.col(j) = growth * inverse.col(j) + other[j] * step + step[j] * other;
            way[j] = -inverse.col(j).dot(gradient);
        }
    });
}

}  // namespace lieopt
