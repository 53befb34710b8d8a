"""Sixteen float32 values that a kernel handles as one, with the usual arithmetic.

LLVM maps them onto whatever vectors the processor has. Arrays are flat, contiguous and float32.
Where a number stands for lanes, each lane has it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

LANES = 16
Lanes = Any
intrinsic: Any = extending.intrinsic  # a kernel's call leaves out the first argument
_INT = ir.IntType(32)
_VECTOR, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_PAIRS = ir.VectorType(ir.DoubleType(), LANES)
# With no flag Numba would add `fast`, under which a NaN need not fail a comparison.
_FLAGS = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _on_lanes(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A generator of code, from an operation that takes the builder and vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (
            value
            if kind == _lanes
            else _spread(builder, context.cast(builder, value, kind, types.float32))
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        return operation(builder, *vectors)

    return generate


def _define(instruction: str, *operators: Any) -> None:
    class Typing(templates.AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            return _lanes(*arguments) if _lanes in arguments else None

    generate = _on_lanes(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))
    for own in operators:
        templates.infer_global(own)(Typing)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(own, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _lanes(number), _on_lanes(lambda builder, values: values)


@intrinsic
def counting(_: Any) -> Any:
    """0 to 15."""
    return _lanes(), lambda *_: _VECTOR([float(n) for n in range(LANES)])


@intrinsic
def if_less(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    return _lanes(first, second, then, otherwise), _on_lanes(_if_less)


@intrinsic
def lesser(_: Any, first: Any, second: Any) -> Any:
    """The second, where either is NaN; so too in `greater`."""
    return _lanes(first, second), _on_lanes(lambda builder, a, b: _if_less(builder, a, b, a, b))


@intrinsic
def greater(_: Any, first: Any, second: Any) -> Any:
    return _lanes(first, second), _on_lanes(lambda builder, a, b: _if_less(builder, b, a, a, b))


@intrinsic
def any_positive(_: Any, values: Any) -> Any:
    def test(builder: Any, vector: Any) -> Any:
        signs = builder.fcmp_ordered(">", vector, _VECTOR(None), flags=_FLAGS)
        bits = builder.bitcast(signs, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes), _on_lanes(test)


@intrinsic
def truncated(_: Any, values: Any) -> Any:
    return _lanes(_lanes), _on_lanes(
        lambda builder, vector: builder.sitofp(builder.fptosi(vector, _INTEGERS), _VECTOR)
    )


@intrinsic
def root(_: Any, values: Any) -> Any:
    def call(builder: Any, vector: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return _lanes(_lanes), _on_lanes(call)


@intrinsic
def flat_indices(_: Any, i: Any, j: Any, k: Any, ny: Any, nz: Any) -> Any:
    """Of sixteen voxels, to be stored for `load_pairs`. The lanes hold the bits of integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        i, j, k = (builder.fptosi(own, _INTEGERS) for own in arguments[:3])
        ny, nz = (_spread(builder, builder.trunc(own, _INT)) for own in arguments[3:])
        rows = builder.add(builder.mul(i, ny), j)
        return builder.bitcast(builder.add(builder.mul(rows, nz), k), _VECTOR)

    return _lanes(_lanes, _lanes, _lanes, types.int64, types.int64), generate


@intrinsic
def load_pairs(_: Any, array: Any, start: Any, indices: Any, first: Any) -> Any:
    """The values at `start + indices[first:]`, and those after them. The caller vouches for all.

    One read fetches both of a pair, in a third of the time that gathering instructions take.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, stored = (
            _address(context, builder, signature.args[n], *arguments[n : n + 2]) for n in (0, 2)
        )
        stored, pairs = builder.bitcast(stored, _INT.as_pointer()), _PAIRS(None)
        for lane in map(_INT, range(LANES)):
            index = builder.zext(builder.load(builder.gep(stored, [lane])), ir.IntType(64))
            place = builder.bitcast(builder.gep(values, [index]), _PAIRS.element.as_pointer())
            pairs = builder.insert_element(pairs, builder.load(place, align=4), lane)
        both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * LANES))
        orders = (_INTEGERS(list(range(n, 2 * LANES, 2))) for n in (0, 1))
        halves = [builder.shuffle_vector(both, both, order) for order in orders]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_lanes, 2)(_flat(array), types.intp, _flat(indices), types.intp), generate


@intrinsic(prefer_literal=True)
def on_stack(_: Any, size: Any) -> Any:
    """An array of constant size that even a leaf can make. It must not leave the kernel."""
    kind = types.float32[::1]

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        data = cgutils.alloca_once(builder, _VECTOR.element, size.literal_value)
        data.align, array = 4 * LANES, context.make_array(kind)(context, builder)
        count, step = (context.get_constant(types.intp, n) for n in (size.literal_value, 4))
        context.populate_array(
            array, data=data, shape=[count], strides=[step], itemsize=step, meminfo=None
        )
        return array._getvalue()

    return kind(size), generate


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Lanes beyond the array's end are zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, left = _place(context, builder, signature, arguments)
        result = cgutils.alloca_once(builder, _VECTOR)
        with _if_whole(builder, left) as (whole, end):
            with whole:
                builder.store(builder.load(place, align=4), result)
            with end:
                part = _masked(builder, "load", _VECTOR, [place], left, [_VECTOR(None)])
                builder.store(part, result)
        return builder.load(result)

    return _lanes(_flat(array), types.intp), generate


@intrinsic
def load_whole(_: Any, array: Any, start: Any) -> Any:
    """The caller vouches that the array has all sixteen."""
    return _lanes(_flat(array), types.intp), lambda context, builder, *call: builder.load(
        _place(context, builder, *call)[0], align=4
    )


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Lanes beyond the array's end are dropped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place, left = _place(context, builder, signature, arguments)
        with _if_whole(builder, left) as (whole, end):
            with whole:
                builder.store(arguments[2], place, align=4)
            with end:
                _masked(builder, "store", ir.VoidType(), [arguments[2], place], left, [])

    return types.none(_flat(array), types.intp, _lanes), generate


def _flat(array: Any) -> Any:
    if (array.dtype, array.ndim, array.layout) != (types.float32, 1, "C"):
        raise TypeError(f"Lanes cannot be taken from {array}")
    return array


def _if_less(builder: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second, flags=_FLAGS), then, otherwise)


def _if_whole(builder: Any, left: Any) -> Any:
    return builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), True)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of the first lane, and how many values the array has from there on."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())
    return place, builder.sub(array.nitems, arguments[1])


def _masked(builder: Any, verb: str, result: Any, before: list, count: Any, after: list) -> Any:
    numbers = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", numbers, _spread(builder, count))
    arguments = [*before, _INT(4), mask, *after]
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{verb}.v{LANES}f32.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, _INTEGERS(None))
