"""Mismatches of the built-in spaces other than plain groups."""

from collections.abc import Sequence

import numpy as np

from lieopt import _core
from lieopt.groups.orthogonal import SO
from lieopt.groups.product import DirectProduct
from lieopt.groups.rigid import SE, mean_rotation
from lieopt.problems.mismatch import GroupMismatch, Mismatch, anchored, with_windings
from lieopt.support.arrays import Array, apply, block_diagonal, norm, running_product, spans


def linear_derivatives(basis: Array, vectors: Array, weights: Array) -> tuple[Array, Array]:
    """The Jacobian and weighted Hessian of exp(η)·vector."""
    slopes = np.tensordot(vectors, basis, (1, 2)).mT
    hessian = np.tensordot(weights, basis, (1, 1)) @ slopes
    return slopes, (hessian + hessian.mT) / 2


class PoseMismatch(GroupMismatch):
    """The mismatch of rigid motions: the rotation vector and the translation of g y⁻¹."""

    def __init__(self, group: SE) -> None:
        super().__init__(group)
        self.turning = GroupMismatch(SO(len(group.identity) - 1))

    def residual(self, g: Array, targets: Array) -> Array:
        if self.group.dim == 6:
            return _core.pose_residual(*np.broadcast_arrays(g, targets))
        error = g @ self.group.inverse(targets)
        return np.concatenate([self.turning.group.log(error[:, :-1, :-1]), error[:, :-1, -1]], 1)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        if self.group.dim == 6:
            return _core.log_derivatives(PoseMismatch.residual(self, g, targets), weights)
        k = self.turning.group.dim
        position = (g @ self.group.inverse(targets))[:, :, -1]
        cotangent = np.pad(weights[:, k:], [(0, 0), (0, 1)])
        slopes, hessian = linear_derivatives(self.group.basis, position, cotangent)
        jacobian = np.zeros(hessian.shape)
        jacobian[:, k:] = slopes[:, :-1]
        turns = g[:, :-1, :-1], targets[:, :-1, :-1]
        jacobian[:, :k, :k], curvature = self.turning.derivatives(*turns, weights[:, :k])
        hessian[:, :k, :k] += curvature
        return jacobian, hessian

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        if not winding:
            return self.displacement(np.concatenate([g[None], targets[:-1]]), targets)[:, None]
        moves = targets @ self.group.inverse(np.concatenate([g[None], targets[:-1]]))
        turns = self.turning.route(g[:-1, :-1], targets[:, :-1, :-1], winding)
        # A whole turn has no screw that also moves across its axis, hence the pseudo-inverse.
        undone = np.linalg.pinv(mean_rotation(self.turning.group, turns))
        shifts = apply(undone, moves[:, None, :-1, -1])
        return np.concatenate([turns, shifts], axis=-1)


class WorldPoseMismatch(PoseMismatch):
    """A pose mismatch with the residual's translation as `axes` times that of y⁻¹ − g⁻¹.

    The distances are those of `PoseMismatch`.
    """

    def __init__(self, group: SE, axes: Array) -> None:
        super().__init__(group)
        self.axes = axes

    def residual(self, g: Array, targets: Array) -> Array:
        residual, k = super().residual(g, targets), self.turning.group.dim
        residual[:, k:] = apply(self.axes @ g[:, :-1, :-1].mT, residual[:, k:])
        return residual

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        k, to_world = self.turning.group.dim, self.axes @ g[:, :-1, :-1].mT
        jacobian, hessian = super().derivatives(
            g, targets, weights * (np.arange(self.group.dim) < k)
        )
        cotangent = np.pad(apply(to_world.mT, weights[:, k:]), [(0, 0), (0, 1)])
        origins = np.broadcast_to(self.group.identity[-1], cotangent.shape)
        slopes, curvature = linear_derivatives(self.group.basis, origins, cotangent)
        jacobian[:, k:] = to_world @ slopes[:, :-1]
        return jacobian, hessian - curvature


class SphereMismatch(Mismatch):
    """The mismatch of unit vectors: g stands for g⁻¹·pole, and the pole is the last axis."""

    def act(self, g: Array) -> Array:
        return g[..., -1, :]

    def residual(self, g: Array, targets: Array) -> Array:
        seen = apply(g, targets)
        across, sine = seen[:, :-1], norm(seen[:, :-1])
        across[sine == 0, 0] = 1e-100  # at the antipode any direction will do
        return np.asarray(
            across * (np.arctan2(sine, seen[:, -1]) / np.maximum(sine, 1e-100))[:, None]
        )

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        # The residual is f(cos θ) times the part across the pole, with f = θ / sin θ.
        seen = apply(g, targets)
        across = seen[:, :-1, None]
        angle = np.clip(np.arctan2(norm(seen[:, :-1]), seen[:, -1]), 1e-6, np.pi - 1e-4)[
            :, None, None
        ]
        f = angle / np.sin(angle)
        f1 = (f * np.cos(angle) - 1) / np.sin(angle) ** 2
        f2 = (f + 3 * f1 * np.cos(angle)) / np.sin(angle) ** 2
        w = weights[:, None]
        cotangent = np.concatenate([f * w, f1 * (w @ across)], axis=-1)[:, 0]
        slopes, hessian = linear_derivatives(self.group.basis, seen, cotangent)
        sideways, rise = slopes[:, :-1], slopes[:, -1:]
        half = rise.mT * (f1 * (w @ sideways) + f2 * (w @ across) / 2 * rise)
        return f * sideways + f1 * across * rise, hessian + half + half.mT

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        points = np.concatenate([self.act(g)[None], targets])
        here = points[:-1]
        cosine = np.vecdot(here, targets)[:, None]
        heading = targets - cosine * here
        angle = np.arctan2(norm(heading)[:, None], cosine)
        for i in np.flatnonzero((norm(heading) < 1e-12) & (cosine[:, 0] < 0)):
            # Between antipodes, carry straight on, or else head for what comes next.
            hints = [-heading[max(i - 1, 0)] * (cosine[i - 1] < 0), -points[max(i - 1, 0)]]
            hints += [-points[min(i + 2, len(targets))], *g[:-1]]
            tangents = np.array([hint - (hint @ here[i]) * here[i] for hint in hints])
            heading[i] = tangents[np.argmax(norm(tangents) > 1e-3)]
        heading /= np.maximum(norm(heading), 1e-300)[:, None]
        turns = self.group.vee(2 * (angle * heading)[:, :, None] * here[:, None, :])
        frames = running_product(np.concatenate([g.T[None], self.group.exp(turns[:-1])]))
        steps = -self.group.conjugate(frames.mT, turns)[:, None]
        return with_windings(self.group, steps) if winding else steps


class ProductMismatch(Mismatch):
    """The mismatch of a direct product. A target is the factors' targets, flattened into a row."""

    def __init__(self, factors: Sequence[Mismatch]) -> None:
        self.product = DirectProduct([factor.group for factor in factors])
        super().__init__(self.product)
        self.factors = tuple(factors)
        ones = [factor.group.identity[None] for factor in factors]
        self.samples = [factor.act(one) for factor, one in zip(factors, ones, strict=True)]
        self.columns = spans([self.pack([sample]).size for sample in self.samples])
        parts = zip(factors, ones, self.samples, strict=True)
        self.entries = spans([factor.residual(one, sample).size for factor, one, sample in parts])

    @staticmethod
    def pack(targets: Sequence[Array]) -> Array:
        rows = [np.ascontiguousarray(part).reshape(len(part), -1).view(float) for part in targets]
        return np.concatenate(rows, axis=1)

    def act(self, g: Array) -> Array:
        blocks = zip(self.factors, self.product.blocks(g), strict=True)
        return self.pack([factor.act(block) for factor, block in blocks])

    def residual(self, g: Array, targets: Array) -> Array:
        return np.concatenate([f.residual(block, y) for f, block, y in self.parts(g, targets)], 1)

    def derivatives(self, g: Array, targets: Array, weights: Array) -> tuple[Array, Array]:
        parts = zip(self.parts(g, targets), self.entries, strict=True)
        pairs = [f.derivatives(block, y, weights[:, span]) for (f, block, y), span in parts]
        return block_diagonal([j for j, _ in pairs]), block_diagonal([h for _, h in pairs])

    def route(self, g: Array, targets: Array, winding: bool = False) -> Array:
        routes = [f.route(block, y, winding) for f, block, y in self.parts(g, targets)]
        ways = [np.concatenate([route[:, :1] for route in routes], axis=-1)]
        for route, span in zip(routes, self.product.coordinates, strict=True):
            ways.append(ways[0].repeat(route.shape[1] - 1, axis=1))
            ways[-1][..., span] = route[:, 1:]
        return np.concatenate(ways, axis=1)

    def parts(self, g: Array, targets: Array) -> list[tuple[Mismatch, Array, Array]]:
        unpacked = [
            np.ascontiguousarray(targets[:, span]).view(sample.dtype).reshape(-1, *sample.shape[1:])
            for span, sample in zip(self.columns, self.samples, strict=True)
        ]
        return list(zip(self.factors, self.product.blocks(g), unpacked, strict=True))


@anchored.register
def _(mismatch: ProductMismatch, elements: Array, targets: Array) -> Array:
    return block_diagonal([anchored(*part) for part in mismatch.parts(elements, targets)])
