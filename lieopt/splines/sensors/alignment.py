"""First estimates of a sensor's axes and delay relative to a body, which need no guess."""

import numpy as np

from lieopt.groups.orthogonal import SO
from lieopt.support.arrays import Array, integral, interpolated, norm, running_product

_TURN = 0.3  # radians between two attitudes that are compared: well above their noise
_DROPOUT = 10  # an interval of more than this many usual intervals is a dropout
_PAIRS = 300  # the most pairs of attitudes that are compared
# The number of delays tried each way, and their largest spacing as a share of a pair's duration.
_STEPS, _STRIDE = 40, 1 / 8
# A delay must cut the squared mismatch to this share, since a smaller gain may be chance.
_CLEARLY = 0.5
_ROUNDING = 1e-4  # a relative squared mismatch that integration alone may leave
# The prior towards the identity, in standard deviations of the noise in two series' moments.
_DEVIATIONS = 1.0
_STEADY = 0.1  # the weight of the mean turn, which is low because a bias spoils that turn


def rotation_between(own: Array, wanted: Array) -> Array:
    """The rotation that takes the rows of `own` nearest to those `wanted` (Wahba's problem).

    It does not turn about an axis of which the rows tell no more than their noise does.
    """
    group, moments = SO(own.shape[1]), wanted.T @ own
    moments += 1e-9 * (abs(moments).max() or 1.0) * group.identity
    noise = np.mean((own @ group.project(moments).T - wanted) ** 2)
    return group.project(moments + _DEVIATIONS * np.sqrt(len(own)) * noise * group.identity)


def reckoned_turns(group: SO, times: Array, rates: Array) -> Array:
    """The attitude at each time by integrating the `rates`, from the identity at the first."""
    steps = group.exp(-(rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None])
    return running_product(np.concatenate([group.identity[None], steps])).mT


def dropouts(t: Array) -> Array:
    """For each interval between samples, whether it is long enough to be a dropout."""
    return np.asarray(np.diff(t) > _DROPOUT * np.median(np.diff(t)))


def unbroken(taken: Array, starts: Array, stops: Array) -> Array:
    """For each stretch of time, whether it is free of dropouts; all true if none is."""
    lost = np.append(0, dropouts(taken).cumsum())
    is_whole = np.interp(starts, taken, lost) == np.interp(stops, taken, lost)
    return np.asarray(is_whole | ~is_whole.any())


class Turns:
    """A body's turns between some of its attitudes, and a gyroscope's samples."""

    def __init__(self, times: Array, attitudes: Array, taken: Array, rates: Array) -> None:
        self.group, self.taken, self.rates = SO(attitudes.shape[-1]), taken, rates
        speed, spacing = float(np.median(norm(rates - rates.mean(0)))), np.median(np.diff(times))
        lag = int(np.clip(round(_TURN / (speed * spacing + 1e-300)), 1, max(len(times) // 8, 1)))
        ends = np.arange(len(times) - lag) + np.array([[0], [lag]])
        ends = ends[:, (taken[0] <= times[ends[0]]) & (times[ends[1]] <= taken[-1])]
        ends = ends[:, unbroken(taken, *times[ends])]
        ends = ends[:, :: 1 + ends.shape[1] // _PAIRS]
        self.ends = times[ends]
        self.seen = self.group.log(attitudes[ends[0]].mT @ attitudes[ends[1]])

    def delay(self, axes: Array | None) -> float:
        """The gyroscope's delay, or 0 unless it clearly improves the fit.

        `axes` takes the gyroscope's rates to the body's axes, if it is known. The turns are taken
        to be small, so that they are the integrals of the rates.
        """
        if len(self.seen) <= self.group.dim:
            return 0.0
        stride = _STRIDE * min(np.median(np.diff(self.ends, axis=0)), np.ptp(self.ends) / _STEPS)
        delays, sums = stride * np.arange(-_STEPS, _STEPS + 1), integral(self.taken, self.rates)
        before, after = interpolated(self.ends[:, None] + delays[:, None], self.taken, sums)
        felt, seen = (each - each.mean(-2, keepdims=True) for each in (after - before, self.seen))
        moments = seen.T @ felt
        overlaps = (
            np.linalg.matrix_norm(moments, ord="nuc")
            if axes is None
            else np.tensordot(moments, axes)
        )
        mismatches = (felt**2).sum((1, 2)) + (seen**2).sum() - 2 * overlaps
        is_clear = mismatches.min() < _CLEARLY * mismatches[_STEPS]
        return float(delays[mismatches.argmin()] * is_clear)

    def rotation(self, delay: float) -> Array:
        """The rotation from the gyroscope's axes to the body's. It holds for turns of any size."""
        return rotation_between(*self._pairs(delay)) if len(self.seen) else self.group.identity

    def is_mirrored(self, delay: float) -> bool:
        """Whether a reflection of the gyroscope's axes fits far better than any rotation."""
        if len(self.seen) <= self.group.dim:
            return False
        felt, seen = self._pairs(delay)
        turned, mirrored = (
            ((x @ rotation_between(x, seen).T - seen) ** 2).sum() for x in (felt, -felt)
        )
        return bool(mirrored < _CLEARLY**2 * turned and turned > _ROUNDING * (seen**2).sum())

    def _pairs(self, delay: float) -> list[Array]:
        """The turns that the gyroscope measured, and those between the attitudes."""
        group, t = self.group, (self.ends + delay).clip(self.taken[0], self.taken[-1])
        last = self.taken.searchsorted(t, side="right") - 1
        rest = group.exp(self.rates[last] * (t - self.taken[last])[..., None])
        before, after = reckoned_turns(group, self.taken, self.rates)[last] @ rest
        turns = group.log(before.mT @ after), self.seen
        return [each - (1 - _STEADY) * each.mean(0) for each in turns]
