"""`LANES` numbers in a vector register, as a value that compiled code can add and multiply.

An array of packs has shape `(rows, LANES)`. A plain number acts on every lane. Complex numbers and
arrays stand for dual ones, a + bε with ε² = 0, so that the same code gives an exact derivative.
A dual row holds all its values, and then all their changes.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lieopt.kernels.lanes import LANES

Pack = Any
_NUMBER = ir.DoubleType()
_VECTOR = ir.VectorType(_NUMBER, LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK, _DUAL = _PackType("Pack"), _PackType("DualPack")
_PACK_OF = {types.float64: _PACK, types.complex128: _DUAL}
_NUMBER_OF = {pack: number for number, pack in _PACK_OF.items()}
register_model(_PackType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR if kind == _DUAL else _VECTOR)
)


@intrinsic  # type: ignore[untyped-decorator]
def get(_: Any, rows: Any, row: Any) -> Any:
    """`rows[row]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _places(context, builder, rows, *arguments)
        return _joined(builder, [builder.load(place, align=8) for place in places])

    return _PACK_OF[rows.dtype](rows, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def put(_: Any, rows: Any, row: Any, pack: Any) -> Any:
    """`rows[row] = pack`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = [*_parts(builder, arguments[2]), _VECTOR(None)]
        for part, place in zip(
            parts, _places(context, builder, rows, *arguments[:2]), strict=False
        ):
            builder.store(part, place, align=8)

    return types.void(rows, types.intp, pack), generate


@intrinsic  # type: ignore[untyped-decorator]
def lane(_: Any, rows: Any, row: Any, index: Any) -> Any:
    """The number in one lane of `rows[row]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _places(context, builder, rows, *arguments[:2])
        starts = (builder.bitcast(place, _NUMBER.as_pointer()) for place in places)
        return _joined(builder, [builder.load(builder.gep(at, [arguments[2]])) for at in starts])

    return rows.dtype(rows, types.intp, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def zero(_: Any, rows: Any) -> Any:
    """0, as a pack of the kind that `rows` holds."""
    kind = _PACK_OF[rows.dtype]
    return kind(rows), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic  # type: ignore[untyped-decorator]
def spread(_: Any, number: Any) -> Any:
    """The pack with `number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, _parts(builder, *arguments))

    return _PACK_OF[number](number), generate


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, pack: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_NUMBER, [_NUMBER, _VECTOR]), f"reduce.fadd.v{LANES}f64"
        add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.{name}")
        parts = _parts(builder, *arguments)
        sums = [builder.call(add, [_NUMBER(0), part], fastmath=["reassoc"]) for part in parts]
        return _joined(builder, sums)

    return _NUMBER_OF[pack](pack), generate


@intrinsic  # type: ignore[untyped-decorator]
def squares(_: Any, pack: Any) -> Any:
    """Those of the values, and apart from them those of the changes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _joined(builder, [_times(builder, x, x) for x in _parts(builder, *arguments)])

    return pack(pack), generate


@intrinsic  # type: ignore[untyped-decorator]
def reciprocal(_: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, *changes = _parts(builder, *arguments)
        value = builder.fdiv(_VECTOR([1.0] * LANES), x)
        slope = builder.fneg(_times(builder, value, value))
        return _joined(builder, [value, *(_times(builder, slope, dx) for dx in changes)])

    return pack(pack), generate


@intrinsic  # type: ignore[untyped-decorator]
def root(_: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x, *changes), kind = _parts(builder, *arguments), ir.FunctionType(_VECTOR, [_VECTOR])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        value = builder.call(sqrt, [x])
        twice = builder.fadd(value, value)
        return _joined(builder, [value, *(builder.fdiv(dx, twice) for dx in changes)])

    return pack(pack), generate


@intrinsic  # type: ignore[untyped-decorator]
def renewed(_: Any, old: Any, new: Any) -> Any:
    """The new number. A dual one keeps the old value, which is known, and takes the new change."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if old == types.float64:
            return arguments[1]
        return builder.insert_value(arguments[0], builder.extract_value(arguments[1], 1), 1)

    return old(old, old), generate


def _places(context: Any, builder: Any, kind: Any, rows: Any, row: Any) -> list[Any]:
    data = builder.bitcast(
        context.make_array(kind)(context, builder, rows).data, _VECTOR.as_pointer()
    )
    if kind.dtype == types.float64:
        return [builder.gep(data, [row])]
    first = builder.gep(data, [builder.add(row, row)])
    return [first, builder.gep(first, [cgutils.intp_t(1)])]


def _parts(builder: Any, value: Any) -> list[Any]:
    """The vector of values of a pack or a number, and any vector of changes."""
    if value.type == _VECTOR:
        return [value]
    if value.type == _NUMBER:
        first = builder.insert_element(_VECTOR(None), value, cgutils.intp_t(0))
        return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))]
    return [_parts(builder, builder.extract_value(value, k))[0] for k in (0, 1)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return (cgutils.pack_array if parts[0].type == _VECTOR else cgutils.pack_struct)(builder, parts)


def _times(builder: Any, x: Any, y: Any) -> Any:
    return builder.fmul(x, y, flags=["contract"])


def _define(operations: list[Any], instruction: str) -> None:
    kinds = [*_PACK_OF, *_NUMBER_OF]
    pairs = [(a, b) for a in kinds for b in kinds if a in _NUMBER_OF or b in _NUMBER_OF]

    def typer(left: Any, right: Any) -> Any:
        if (left, right) not in pairs:
            return None
        return _DUAL if {left, right} & {_DUAL, types.complex128} else _PACK

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x, *dx), (y, *dy) = (_parts(builder, argument) for argument in arguments)
        if instruction == "fmul":
            dx, dy = [_times(builder, d, y) for d in dx], [_times(builder, x, d) for d in dy]
        elif instruction == "fsub":
            dy = [builder.fneg(d) for d in dy]
        changes = [builder.fadd(*dx, *dy, flags=["contract"])] if dx and dy else dx + dy
        return _joined(builder, [getattr(builder, instruction)(x, y, flags=["contract"]), *changes])

    for operation in operations:
        type_callable(operation)(lambda _: typer)
        for pair in pairs:
            lower_builtin(operation, *pair)(generate)


_define([operator.add, operator.iadd], "fadd")
_define([operator.sub, operator.isub], "fsub")
_define([operator.mul], "fmul")
