"""A pulse as the table that a waveform generator plays."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lieopt.extending import Array, as_count, require_memory
from lieopt_quantum.support.checks import as_names, as_real

# Rounding, relative to a period or the full scale: a pulse may end on a sample or lie on a limit.
_ROUNDING = 1e-9
_SAMPLE_BYTES = 256  # the memory that one sample of one control takes in a simulation


class Waveform(NamedTuple):
    """A sampled pulse, from `Pulse.sample`."""

    times: Array
    """When each sample starts to be held, `(samples,)`."""
    amplitudes: Array
    """The samples, `(samples, controls)`."""
    fidelities: Array
    """The fidelity that the held samples reach at each target, `(j,)`."""

    def scaled(self, full_scale: ArrayLike) -> Array:
        """The samples as shares of a generator's range, from −1 to 1: `(samples, controls)`.

        Args:
            full_scale: The amplitude that the generator's largest output gives, for all controls
                or for each. A sample beyond it is refused.
        """
        return _shares(self.amplitudes, full_scale)

    def paired(
        self, pairs: Sequence[Sequence[int]] | None = None, full_scale: ArrayLike | None = None
    ) -> Array:
        """Quadratures as complex samples I + iQ, `(samples, pairs)`.

        Args:
            pairs: The controls (I, Q) of each channel; by default (0, 1), (2, 3) and so on.
            full_scale: If given, the samples are shares of it, and their moduli are at most 1.
        """
        count = self.amplitudes.shape[1]
        if pairs is None and count % 2:
            raise ValueError(
                f"pairs must be given for an odd number of controls; got {count} controls"
            )
        table = np.arange(count).reshape(-1, 2) if pairs is None else np.asarray(pairs)
        is_table = table.dtype.kind in "iu" and table.shape[1:] == (2,)
        if not (is_table and np.isin(table, range(count)).all()):
            raise ValueError(
                f"pairs must be a list of (I, Q), each below {count}; got {pairs!r:.60}"
            )
        samples = np.asarray(self.amplitudes[:, table] @ [1, 1j])
        return samples if full_scale is None else _shares(samples, full_scale)

    def write_csv(
        self,
        path: str | os.PathLike[str],
        names: Sequence[str] | None = None,
        full_scale: ArrayLike | None = None,
    ) -> None:
        """Write a header, and a row of the time and the amplitudes for each sample.

        Args:
            path: The file.
            names: The controls' names; by default `u0`, `u1` and so on.
            full_scale: If given, the amplitudes are `scaled` by it.
        """
        values = self.amplitudes if full_scale is None else self.scaled(full_scale)
        header = ["time", *as_names(names, [f"u{a}" for a in range(values.shape[1])])]
        with Path(path).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(
                [header, *np.c_[self.times, values].tolist()]
            )

    def write_bruker(
        self,
        path: str | os.PathLike[str],
        pair: Sequence[int] | None = None,
        full_scale: float | None = None,
    ) -> float:
        """Write one channel as a Bruker shape file: amplitudes in per cent, and phases in degrees.

        Args:
            path: The file.
            pair: The controls along x and y. By default they are the only two, or the only one.
            full_scale: The amplitude of 100 %; by default the largest sample's.

        Returns:
            The amplitude of 100 %. Beside the file, the spectrometer needs it and the duration.
        """
        if pair is None and (count := self.amplitudes.shape[1]) > 2:
            raise ValueError(f"pair must say which two of {count} controls to write; got none")
        is_single = pair is None and self.amplitudes.shape[1] == 1
        samples = self.amplitudes if is_single else self.paired(None if pair is None else [pair])
        unit = (abs(samples).max() or 1.0) if full_scale is None else full_scale
        shares = _shares(samples, unit)[:, 0]
        per_cent = 100 * abs(shares)
        degrees = np.angle(shares, deg=True).round(4) % 360 * (shares != 0)
        header = {
            "TITLE": Path(path).name.encode("ascii", "replace").decode(),
            "JCAMP-DX": "5.00 Bruker JCAMP library",
            "DATA TYPE": "Shape Data",
            "ORIGIN": "lieopt",
            "OWNER": "<>",
            "MINX": f"{per_cent.min():.6E}",
            "MAXX": f"{per_cent.max():.6E}",
            "MINY": f"{degrees.min():.6E}",
            "MAXY": f"{degrees.max():.6E}",
            "$SHAPE_EXMODE": "None",
            "$SHAPE_TOTROT": f"{0:.6E}",
            "$SHAPE_BWFAC": f"{0:.6E}",
            "$SHAPE_INTEGFAC": f"{abs(shares.mean()):.6E}",
            "$SHAPE_MODE": "0",
            "NPOINTS": f"{len(shares)}",
            "XYPOINTS": "(XY..XY)",
        }
        lines = [f"##{label}= {value}" for label, value in header.items()]
        lines += [f"{size:.6E}, {phase:.6E}" for size, phase in zip(per_cent, degrees, strict=True)]
        Path(path).write_text("\n".join([*lines, "##END=", ""]), encoding="ascii", newline="\n")
        return float(np.ravel(unit)[0])


def sample_times(rate: float, duration: float, granularity: int) -> tuple[Array, Array]:
    """The starts of the table's periods, and the share of each that the pulse fills."""
    if as_real("rate", rate).ndim or rate <= 0:
        raise ValueError(f"rate must be one number above 0; got {rate}")
    block = as_count("granularity", granularity, 1)
    filled = max(1.0, np.ceil(duration * rate - _ROUNDING))
    require_memory(f"{filled + block:,.0f} samples", _SAMPLE_BYTES * (filled + block))
    numbers = np.arange(block * math.ceil(filled / block))
    return numbers / rate, np.minimum(duration * rate - numbers, 1.0) * (numbers < filled)


def _shares(samples: Array, full_scale: ArrayLike) -> Array:
    unit = as_real("full_scale", full_scale)
    if unit.shape not in ((), samples.shape[1:]) or not (unit > 0).all():
        raise ValueError(
            f"full_scale must be one number above 0, or {samples.shape[1]} of them; got {unit}"
        )
    shares = samples / unit
    for row, column in np.argwhere(abs(shares) > 1 + _ROUNDING)[:1]:
        raise ValueError(
            f"full_scale must be at least the largest sample, {abs(samples[:, column]).max():.6g} "
            f"in column {column}; got {unit.flat[column % unit.size]:g}, which sample {row} exceeds"
        )
    return np.asarray(shares / np.maximum(abs(shares), 1.0))
