"""A `Sensitivity` of a few small pieces in one call, where NumPy's overhead would outweigh it."""

import numpy as np

from lieopt.kernels.compiled import dot, helper, kernel
from lieopt.kernels.lanes import LANES, multiply, multiply_lower
from lieopt.kernels.plain import MOST_TERMS, NEGLIGIBLE, Arrays
from lieopt.kernels.shapes import shaped, turned
from lieopt.support.arrays import Array


@kernel
def derivatives(
    adjoints: Array, axes: Array, defects: Array, costates: Array, tables: Arrays
) -> tuple[Array, Array]:
    """The Jacobian and the curvature.

    The end moves by η, then by the amplitudes at each point, and last back across its point. All
    three kinds are rows of `moves`, so that one antisymmetric form orders them in time.

    Args:
        adjoints: Those of the entry, of the exit's inverse, and of the inner frames.
        axes: Those of η at each node, `(pieces + 1, r, d)`.
        defects: In the algebra's coordinates.
        tables: The structure constants, the controls, the basis at the points, and the `weights`
            and the `ordering` of the rows.
    """
    (count, rows, d, _), r = adjoints.shape, axes.shape[1]
    z = r + len(tables[1]) * tables[2].shape[1]
    width = z + -z % LANES
    jacobian, curvature = np.empty((count, r, z)), np.zeros((count, z, z))
    work, small = np.zeros((3, rows * d + z, width)), np.empty((5, d, d))
    for i in range(count):
        _spread(work[0], adjoints[i], axes[i], tables)
        _read_out(small, axes[i + 1], defects[i], adjoints[i, 1], tables[0])
        _contract(jacobian[i], curvature[i], costates[i], work, small, tables)
    return jacobian, curvature


@helper
def _spread(moves: Array, adjoints: Array, axes: Array, tables: Arrays) -> None:
    controls, values = tables[1], tables[2]
    (r, d), m = axes.shape, len(controls)
    for c in range(d):
        for a in range(r):
            moves[c, a] = dot(adjoints[0, c], axes[a])
        for q in range(len(values)):
            for a in range(m):
                sample = dot(adjoints[2 + q, c], controls[a])
                for j in range(values.shape[1]):
                    moves[(1 + q) * d + c, r + j * m + a] = values[q, j] * sample


@helper
def _read_out(small: Array, axes: Array, defect: Array, back: Array, structure: Array) -> None:
    """Put `axes`·exp(−ad defect)·`back` in `small[0]`, by the exponential's series."""
    (r, d), ad, terms, total = axes.shape, small[1], shaped(small[2], (2, len(defect))), small[4, 0]
    for b in range(d):
        for c in range(d):
            ad[b, c] = dot(structure[:, b, c], defect)
    for a in range(r):
        for c in range(d):
            terms[0, c] = total[c] = axes[a, c]
        for k in range(1, MOST_TERMS):
            last, term = terms[1 - k % 2], terms[k % 2]
            for b in range(d):
                term[b] = -dot(ad[b], last) / k
                total[b] += term[b]
            if not dot(term, term) > NEGLIGIBLE**2:
                break
        for c in range(d):
            small[0, a, c] = dot(back[:, c], total)


@helper
def _contract(
    jacobian: Array, curvature: Array, costate: Array, work: Array, small: Array, tables: Arrays
) -> None:
    structure, weights, ordering = tables[0], tables[3], tables[4]
    (r, z), d, rows, width = jacobian.shape, len(structure), len(ordering), work.shape[2]
    readout, form, mu = shaped(small, (r, d)), small[1], small[3, 0]
    moves, ordered = shaped(work[0], (rows, d * width)), shaped(work[1], (rows, d * width))
    multiply(shaped(ordered, (1, d * width)), weights, moves, 1.0, False)
    multiply(shaped(work[2], (r, width)), readout, work[1], 1.0, False)
    for a in range(r):
        for b in range(z):
            jacobian[a, b] = work[2, a, b]
    if not dot(costate, costate):
        return
    multiply(shaped(moves[rows - 1], (d, width)), turned(readout), work[2], 1.0, False)
    for c in range(d):
        mu[c] = dot(readout[:, c], costate)
    for a in range(d):
        for b in range(d):
            form[a, b] = dot(structure[a, b], mu)
    multiply(ordered, ordering, moves, 1.0, False)
    for q in range(rows):
        paired = shaped(work[2, q * d], (d, width))
        multiply(paired, form, shaped(ordered[q], (d, width)), 1.0, False)
    stacked = turned(shaped(moves, (rows * d, width)))
    multiply_lower(shaped(work[1], (z, width)), stacked, work[2], 1.0, False)
    for a in range(z):
        for b in range(a + 1):
            curvature[a, b] = curvature[b, a] = work[1, a, b]
