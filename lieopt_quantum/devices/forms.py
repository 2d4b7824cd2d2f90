"""QuTiP's list forms of an operator that depends on time, as one operator or one function."""

from numbers import Number
from typing import Any

import numpy as np

from lieopt.extending import Array, optional
from lieopt_quantum.support.checks import as_complex, as_operators, at_start, is_varying, numbered


def summed(name: str, value: Any) -> Any:
    """The sum H0 + f(t)·H1 + g(t) + … of a list `[H0, [H1, f], g, …]`; anything else as it is."""
    if not isinstance(value, list | tuple) or not any(map(_is_part, value)):
        return value
    parts = [value] if is_pair(value) else value
    pairs = [tuple(part) if is_pair(part) else (part, 1) for part in parts]
    operators = [operator for operator, _ in pairs if not _is_plain_function(operator)]
    if operators and all(hasattr(operator, "isoper") for operator in operators):
        return _in_qutip(pairs)
    starts = [as_complex(f"{name}[{index}]", at_start(pair[0])) for index, pair in enumerate(pairs)]
    if len({each.shape for each in starts}) > 1 or any(isinstance(f, str) for _, f in pairs):
        raise ValueError(
            f"{name} must list operators of one shape, each alone or with a number or a function"
        )

    def total(t: float) -> Array:
        terms = (
            (weight(t) if callable(weight) else weight)
            * (as_complex(name, operator(t)) if is_varying(operator) else start)
            for (operator, weight), start in zip(pairs, starts, strict=True)
        )
        return np.asarray(sum(terms))

    return total if any(is_varying(each) for pair in pairs for each in pair) else total(0.0)


def dissipators_of(name: str, value: Any) -> dict[str, Any]:
    """The dissipators by name, each as one operator or function. A lone one needs no list."""
    entries = [value] if is_pair(value) or is_varying(value) else as_operators(name, value)
    return {label: summed(label, entry) for label, entry in numbered(name, entries).items()}


def is_pair(part: Any) -> bool:
    """Whether `part` is `[operator, coefficient]`, and not two operators or a two-row matrix."""
    if not (isinstance(part, list | tuple) and len(part) == 2 and _is_operator(part[0])):
        return False
    if not _is_plain_function(coefficient := part[1]):
        return isinstance(coefficient, str | Number)
    try:
        return not _is_operator(coefficient(0.0))
    except TypeError:  # it takes QuTiP's `args` too, as only a coefficient may here
        return True


def _in_qutip(pairs: list[tuple[Any, ...]]) -> Any:
    """The terms summed by QuTiP, which keeps the `dims` and reads all its kinds of coefficient."""
    qutip = optional("qutip", "qutip")
    total: Any = sum(
        qutip.QobjEvo(operator)
        * (weight if isinstance(weight, Number) else qutip.coefficient(weight))
        for operator, weight in pairs
    )
    return total(0.0) if total.isconstant else total


def _is_part(entry: Any) -> bool:
    """Whether an entry is a term of QuTiP's list form, and not a row of a matrix."""
    return _is_operator(entry) or is_pair(entry) or is_varying(entry)


def _is_operator(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(row, list | tuple | np.ndarray) for row in value)
    return hasattr(value, "isoper") or len(getattr(value, "shape", ())) == 2


def _is_plain_function(value: Any) -> bool:
    return callable(value) and not hasattr(value, "isoper")
