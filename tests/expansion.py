"""The derivatives in `core/groups/projective.cpp`, in a form that SymPy can run too."""

import numpy as np


class Numbers:
    """The few operations of `expansion` that differ between floats and SymPy's symbols."""

    tiny = 1e-12
    sqrt, arctan = np.sqrt, np.arctan

    @staticmethod
    def reals(vectors):
        return vectors.view(float)


def expansion(z, pushes, targets, weights, xp=Numbers):
    """The residual's Jacobian and weighted Hessian, from which the paper's F and 𝒜 are made.

    In the chart z = ψ/⟨φ|ψ⟩ − φ the residual is f(s) z, with s = |z|² and f = 2 arctan(√s)/√s.
    `pushes` holds δψ/⟨φ|ψ⟩ for each tangent.
    """
    along = pushes @ targets.conj()[..., None]
    dz = pushes - along * (z + targets)[:, None]
    slopes, point, w = xp.reals(dz), xp.reals(z)[..., None], weights[..., None]
    s = point.mT @ point + xp.tiny
    f = 2 * xp.arctan(xp.sqrt(s)) / xp.sqrt(s)
    f1 = (2 / (1 + s) - f) / s  # 2f′
    f2 = (-4 / (1 + s) ** 2 - 3 * f1) / s  # 4f″
    ds, dw, wz = slopes @ point, slopes @ w, w.mT @ point
    pull = f * w + f1 * wz * point
    # The chart's own second derivative is −along_a dz_b − along_b dz_a.
    bent = xp.reals(along) @ np.concatenate([slopes @ pull, xp.reals(1j * dz) @ pull], -1).mT
    half = ds * (f1 * dw + f2 * wz / 2 * ds).mT - bent
    return f * slopes.mT + f1 * point * ds.mT, half + half.mT + f1 * wz * (slopes @ slopes.mT)
