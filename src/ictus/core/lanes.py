"""Sixteen float32 values that a kernel handles as one, for sums that must stay in registers.

LLVM maps them onto whatever vectors the processor has. Arrays are flat, contiguous and float32.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16
intrinsic: Any = extending.intrinsic  # a kernel's call leaves out the first argument
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZERO = ir.Constant(_VECTOR, None)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Lanes beyond the array's end are zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, left = _place(context, builder, signature, arguments)
        result = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (
            whole,
            end,
        ):
            with whole:
                builder.store(builder.load(place, align=4), result)
            with end:
                builder.store(_masked(builder, "load", _VECTOR, [place], left, [_ZERO]), result)
        return builder.load(result)

    return _lanes(_flat(array), types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Lanes beyond the array's end are dropped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place, left = _place(context, builder, signature, arguments)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True) as (
            whole,
            end,
        ):
            with whole:
                builder.store(arguments[2], place, align=4)
            with end:
                _masked(builder, "store", ir.VoidType(), [arguments[2], place], left, [])

    return types.none(_flat(array), types.intp, _lanes), generate


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: _ZERO


@intrinsic
def add_scaled(_: Any, total: Any, factor: Any, values: Any) -> Any:
    """total + factor * values"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[1]), arguments[2], flags=("contract",))
        return builder.fadd(arguments[0], product, flags=("contract",))

    return _lanes(_lanes, types.float32, _lanes), generate


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda context, builder, signature, both: builder.fadd(*both)


@intrinsic
def positive(_: Any, values: Any) -> Any:
    """Zero for what is negative."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", arguments[0], _ZERO), arguments[0], _ZERO)

    return _lanes(_lanes), generate


def _flat(array: Any) -> Any:
    if (array.dtype, array.ndim, array.layout) != (types.float32, 1, "C"):
        raise TypeError(f"Lanes cannot be taken from {array}")
    return array


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of the first lane, and how many values the array has from there on."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())
    return place, builder.sub(array.nitems, arguments[1])


def _masked(builder: Any, verb: str, result: Any, before: list, count: Any, after: list) -> Any:
    numbers = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", numbers, _spread(builder, count))
    arguments = [*before, ir.IntType(32)(4), mask, *after]
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{verb}.v{LANES}f32.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))
