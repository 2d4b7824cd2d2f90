"""Checks that turn what users pass (lists, arrays, QuTiP objects) into clean arrays."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from lieopt.extending import Array, require_memory

HERMITIAN = 1e-7  # the relative defect allowed in a Hermitian matrix: eight typed digits
# Targets are loose below this ratio of their stiffness to the pulse's. At this ratio they move the
# pulse a fifth of the way.
_LOOSE = 0.25
_MISSED = 1e-3  # the distance from which a target counts as missed


def dense(value: Any) -> Any:
    """The entries of a QuTiP object or of a sparse matrix; anything else as it is."""
    for method in ("full", "toarray"):
        if hasattr(value, method):
            require_memory(f"a dense matrix of shape {value.shape}", 16.0 * math.prod(value.shape))
            return getattr(value, method)()
    return value


def as_complex(name: str, value: Any) -> Array:
    """The value as a new complex array, whose entries must be finite."""
    if hasattr(value, "isbra") and value.isbra and not value.isket:
        raise ValueError(f"{name} must be a ket or an operator; got a bra")
    if hasattr(value, "isket") and (value.issuper or value.isoperket or value.isoperbra):
        raise ValueError(f"{name} must be a ket or an operator; got one of type {value.type!r}")
    value = dense(value)
    try:
        if np.asarray(value).dtype.kind in "USMm":
            raise TypeError
        array = np.array(value, complex, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers; got {value!r:.60}") from error
    if np.count_nonzero(np.isfinite(array)) < array.size:
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(f"{name}{index or ''} must be finite; got {array[tuple(index)]}")
    return array


def as_real(name: str, value: Any) -> Array:
    """The value as a new real array, whose entries must be finite."""
    array = as_complex(name, value)
    if np.count_nonzero(array.imag):
        raise ValueError(f"{name} must be real; got {array[array.imag != 0][0]}")
    return array.real.copy()


def as_list(name: str, values: Any, count: int | None = None) -> list[Any]:
    """The entries of a sequence, of which there must be `count`, or at least one."""
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if hasattr(values, "isket") or isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"{name} must be a list; got {values!r:.60}")
    entries = list(values)
    if count is not None and len(entries) != count:
        raise ValueError(f"{name} must have one entry per time, {count}; got {len(entries)}")
    if not entries:
        raise ValueError(f"{name} must have at least one entry; got none")
    return entries


def as_stack(name: str, values: Any, axes: int, count: int | None = None) -> list[Any]:
    """The entries of a list of states (`axes` = 1) or matrices (2). A lone one is refused."""
    first = as_list(name, values := listed(values))[0]
    if axes == 2 and isinstance(first, list | tuple | np.ndarray) and np.iterable(first):
        first = next(iter(first), None)
    if isinstance(first, int | float | complex | np.number):
        kind = "states" if axes == 1 else "matrices"
        raise ValueError(f"{name} must be a list of {kind}, even of one; got {values!r:.60}")
    return as_list(name, values, count)


def listed(values: Any) -> Any:
    """An iterator's entries, so that they can be read twice; anything else as it is."""
    return list(values) if isinstance(values, Iterator) else values


def as_optional_list(name: str, values: Any) -> list[Any]:
    """The entries of a sequence that may be empty. `None` counts as empty."""
    empty = values is None or (isinstance(values, list | tuple | np.ndarray) and not len(values))
    return [] if empty else as_list(name, values)


def as_operators(name: str, values: Any) -> list[Any]:
    """A list of operators, perhaps empty. As in QuTiP, a lone operator counts as a list of one."""
    if hasattr(values, "isoper") or hasattr(values, "toarray"):
        return [values]
    entries = as_optional_list(name, values)
    first = entries[0] if entries else None
    is_row = isinstance(first, list | tuple | np.ndarray) and all(map(np.isscalar, first))
    return [values] if is_row else entries


def as_instances(name: str, values: Any, kind: type) -> list[Any]:
    """The entries of a list or tuple, each of which must be of that `kind`."""
    if not isinstance(values, list | tuple):
        raise TypeError(f"{name} must be a list, even of one {kind.__name__}; got {values!r:.60}")
    for index, each in enumerate(values):
        if not isinstance(each, kind):
            raise TypeError(f"{name}[{index}] must be a {kind.__name__}; got {each!r:.60}")
    return list(values)


def numbered(name: str, entries: list[Any]) -> dict[str, Any]:
    return {f"{name}[{index}]": entry for index, entry in enumerate(entries)}


def as_names(names: Any, default: list[str]) -> list[str]:
    """The user's `names`, as many as the `default` has; or the `default` if none are given."""
    found = default if names is None else as_list("names", names)
    if len(found) != len(default):
        raise ValueError(
            f"names must have one entry for each of {len(default)} curves or columns; got "
            f"{len(found)}"
        )
    return [*map(str, found)]


def as_times(times: Any) -> Array:
    """The targets' times as an array. There must be at least one, and all must be above 0."""
    array = as_real("times", times)
    if array.ndim != 1 or not len(array):
        raise ValueError(f"times must be a list of one or more; got shape {array.shape}")
    for index in np.flatnonzero(array <= 0)[:1]:
        raise ValueError(
            f"times[{index}] must be above 0, where the pulse starts; got {array[index]}"
        )
    return array


def as_state(name: str, value: Any, levels: int | None = None) -> Array:
    """A unit vector, from a vector, a column or a pure density matrix."""
    state = as_complex(name, value)
    if not np.count_nonzero(state):
        raise ValueError(f"{name} must be a state of non-zero norm; got zeros")
    if state.ndim == 2 and state.shape[0] == state.shape[1] > 1:
        if not is_pure(state):
            raise ValueError(
                f"{name} must be a pure state; got a matrix that is mixed, or no density matrix"
            )
        state = state[:, abs(state.diagonal()).argmax()]
    elif state.ndim == 2 and state.shape[1] == 1:
        state = state[:, 0]
    if state.ndim != 1 or len(state) < 2 or levels not in (None, len(state)):
        wanted = levels or "2 or more"
        raise ValueError(f"{name} must be a vector of {wanted} entries; got shape {state.shape}")
    return normalised(state)


def normalised(vectors: Array) -> Array:
    """Unit vectors along the last axis, however large or small the entries are."""
    vectors = vectors / abs(vectors).max(-1, keepdims=True)
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors).real)[..., None])


def as_plain_states(values: list[Any]) -> Array | None:
    """States as unit rows, checked all at once; `None` unless all are valid vectors of one size."""
    if not all(type(value) in (list, tuple, np.ndarray) for value in values):
        return None
    with suppress(TypeError, ValueError):
        states = as_complex("states", values)
        if states.ndim == 2 and states.shape[1] > 1 and states.any(1).all():
            return normalised(states)
    return None


def is_pure(matrix: Array) -> bool:
    """Whether a square matrix is a projector on one state, times a number that is not negative."""
    matrix = matrix / (abs(matrix).max() or 1.0)
    column = matrix[:, abs(matrix.diagonal()).argmax()]
    return bool(abs(matrix - np.outer(column, column.conj())).max() <= 1e-7)


def as_square(name: str, value: Any, levels: int | None) -> Array:
    matrix = as_complex(name, value)
    n = levels or max(2, len(np.atleast_1d(matrix)))
    if matrix.shape != (n, n):
        raise ValueError(f"{name} must have shape {(n, n)}; got {matrix.shape}")
    return matrix


def as_hermitian(name: str, value: Any, levels: int) -> Array:
    matrix = as_square(name, value, levels)
    return _hermitian_part(name, matrix, max(HERMITIAN, rounding(value)) * abs(matrix).max())


def as_hamiltonian(name: str, value: Any, levels: int) -> Array:
    """A Hermitian matrix. Its trace moves no state, so it excuses no defect beyond rounding."""
    matrix = as_square(name, value, levels)
    allowed = HERMITIAN * abs(traceless(matrix)).max() + rounding(value) * abs(matrix).max()
    return _hermitian_part(name, matrix, allowed)


def _hermitian_part(name: str, matrix: Array, allowed: float) -> Array:
    if (defect := abs(matrix - matrix.conj().T).max()) > allowed:
        raise ValueError(f"{name} must be Hermitian; got a defect of {defect:.3g}")
    return np.asarray((matrix + matrix.conj().T) / 2)


def mean_level(hamiltonians: Array) -> Array:
    """The mean eigenvalue tr H / n of each Hamiltonian."""
    return np.asarray(np.trace(hamiltonians, axis1=-2, axis2=-1).real / hamiltonians.shape[-1])


def traceless(hamiltonians: Array) -> Array:
    levels = mean_level(hamiltonians)[..., None, None]
    return np.asarray(hamiltonians - levels * np.eye(hamiltonians.shape[-1]))


def rounding(value: Any) -> float:
    """The relative error that a few operations leave in the precision that `value` has."""
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "fc":
        return 4 * float(np.finfo(dtype).eps)
    return 4 * float(np.finfo(float).eps)


def as_unitary(name: str, value: Any, levels: int | None) -> Array:
    """The unitary nearest to a matrix, whose singular values must be within 1e-3 of 1."""
    matrix = as_square(name, value, levels)
    left, sizes, right = np.linalg.svd(matrix)
    if (defect := abs(sizes - 1).max()) > 1e-3:
        raise ValueError(f"{name} must be unitary; got a defect of {defect:.3g}")
    return np.asarray(left @ right)


def is_varying(value: Any) -> bool:
    """Whether the value is a function of time. A `Qobj` is callable too, but on a state."""
    return callable(value) and not hasattr(value, "full")


def at_start(value: Any) -> Any:
    """What a function of time returns at 0; anything else as it is."""
    return value(0.0) if is_varying(value) else value


def dims_of(named: dict[str, Any]) -> dict[str, list[int]]:
    """The subsystems' sizes, for each value that is a QuTiP object or a function giving one."""
    values = {name: at_start(value) for name, value in named.items()}
    return {name: value.dims[0] for name, value in values.items() if hasattr(value, "isoper")}


def common_dims(named: dict[str, list[int]]) -> list[int] | None:
    """The subsystems' sizes, on which all the named objects must agree; `None` without any."""
    found = list(named.items())
    for name, dims in found:
        if dims != found[0][1]:
            raise ValueError(
                f"{name} must have the dims of {found[0][0]}, {found[0][1]}; got {dims}"
            )
    return list(found[0][1]) if found else None


def without_phase(vectors: Array) -> Array:
    """Rows with their first large entry made positive, so that a global phase decides nothing."""
    sizes = abs(vectors)
    first = (sizes > 0.437 * sizes.max(-1, keepdims=True)).argmax(-1)
    return np.asarray(vectors / np.sign(vectors[np.arange(len(vectors)), first, None]))


def warn_if_loose(sigma: Any, times: Array, order: int, free_end: bool, distances: Array) -> None:
    """Warn if σ is too large to matter: one that suits microseconds does nothing in seconds."""
    sigmas, power = np.asarray(sigma, float), order - 0.5
    if np.count_nonzero(sigmas) < sigmas.size:
        return
    # A turn of one radian in the time T takes the energy stiffness / (2 T²ᵏ⁻¹).
    stiffness = (2 * order - 1) * math.factorial(order - 1) ** 2 * (1 if free_end else 4)
    strengths = times**power / sigmas
    if np.vdot(strengths, strengths) < _LOOSE * stiffness and distances.max() >= _MISSED:
        suitable = 0.01 * (times[-1] / len(times)) ** power
        warnings.warn(
            f"sigma = {sigmas.min():g} is so large for these times that the targets hardly move "
            f"the pulse. Its unit is time^{power:g}: try sigma={suitable:.1g}, or 0 to hit them",
            stacklevel=4,
        )
