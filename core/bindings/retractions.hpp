// The check that a retraction's compiled form suits a group.

#pragma once

#include "bindings/arrays.hpp"
#include "integrator/march.hpp"

namespace lieopt {

inline void require_fit(const Retraction& retraction, Index dim) {
    bool has_three_axes = std::holds_alternative<Rodrigues>(retraction);
    if (const auto* warped = std::get_if<Warped>(&retraction)) {
        require(std::ssize(warped->scales) == dim, "the polynomial must have the group's axes");
        has_three_axes = std::holds_alternative<Rodrigues>(warped->exponential);
    }
    require(dim == 3 || !has_three_axes, "Rodrigues needs three axes");
}

}  // namespace lieopt
