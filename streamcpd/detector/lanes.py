"""Sixteen float32 numbers as one value inside a kernel, with NumPy-like operators.

Each operation is one LLVM vector instruction, so a formula reads as written and is always vectorised.
There is no fast-math, and sums go in a fixed order: every processor gets the same bits, which a
replay on another worker relies on.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from streamcpd.jit import helper

LANES = 16
Lanes = Any  # to a type checker, as are the records of the state

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, llvm: ir.VectorType) -> None:
        super().__init__(name)
        self.llvm = llvm


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


_lanes = _VectorType("streamcpd.lanes", _FLOATS)
_mask = _VectorType("streamcpd.mask", ir.VectorType(ir.IntType(1), LANES))


def _operand(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number fills every lane, and an array of LANES float32 is loaded."""
    if isinstance(kind, _VectorType):
        return value
    if isinstance(kind, types.Array):
        return builder.load(_address(context, builder, value, kind), align=4)
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, None))


def _address(context: Any, builder: Any, array: Any, kind: Any) -> Any:
    if kind.dtype != types.float32 or kind.ndim != 1 or kind.layout != "C":
        raise TypeError(f"lanes need a plain float32 array, not {kind}")
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _FLOATS.as_pointer())


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turns the arguments into vectors and passes them to `emit(builder, ...)`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_operand(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        return emit(builder, *operands)

    return lower


def _instruction(result: Any, emit: Callable[..., Any]) -> Callable[..., Any]:
    lower = _lowering(emit)

    def one(_typing: Any, a: Any) -> Any:
        return result(a), lower

    def two(_typing: Any, a: Any, b: Any) -> Any:
        return result(a, b), lower

    def three(_typing: Any, a: Any, b: Any, c: Any) -> Any:
        return result(a, b, c), lower

    return cast(Callable[..., Any], intrinsic((one, two, three)[emit.__code__.co_argcount - 2]))


def _define(symbol: Any, result: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Through Numba's low-level typing: with `overload`, each operator in a formula costs a compilation."""

    def generic(_self: Any, kinds: Any, _keywords: Any) -> Any:
        return result(*kinds) if _lanes in kinds else None

    infer_global(symbol)(type("Typing", (AbstractTemplate,), {"generic": generic}))
    for other in (_lanes, types.Number, types.Array):
        for kinds in {(_lanes, other), (other, _lanes)}:
            lower_builtin(symbol, *kinds)(_lowering(emit))


_define(operator.add, _lanes, lambda ir_, a, b: ir_.fadd(a, b))
_define(operator.sub, _lanes, lambda ir_, a, b: ir_.fsub(a, b))
_define(operator.mul, _lanes, lambda ir_, a, b: ir_.fmul(a, b))
_define(operator.truediv, _lanes, lambda ir_, a, b: ir_.fdiv(a, b))
_define(operator.lt, _mask, lambda ir_, a, b: ir_.fcmp_ordered("<", a, b))
_define(operator.gt, _mask, lambda ir_, a, b: ir_.fcmp_ordered(">", a, b))
_define(operator.eq, _mask, lambda ir_, a, b: ir_.fcmp_ordered("==", a, b))


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    width = LANES
    while width > 1:
        width //= 2
        half = ir.VectorType(ir.IntType(32), width)
        low, high = (ir.Constant(half, list(range(at, at + width))) for at in (0, width))
        vector = combine(*(builder.shuffle_vector(vector, vector, part) for part in (low, high)))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _count_bits(builder: Any, mask: Any, name: str, *options: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.zext(_call(builder, f"llvm.{name}.i{LANES}", bits, *options), ir.IntType(64))


def _shift_into_exponent(builder: Any, value: Any) -> Any:
    shifted = builder.shl(builder.bitcast(value, _INTEGERS), ir.Constant(_INTEGERS, [23] * LANES))
    return builder.bitcast(shifted, _FLOATS)


def _rotate(builder: Any, value: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(_INTEGERS, [*range(1, LANES), 0]))


load = _instruction(_lanes, lambda ir_, a: a)
where = _instruction(_lanes, lambda ir_, mask, a, b: ir_.select(mask, a, b))
maximum = _instruction(_lanes, _larger)  # gives its second argument for a NaN
minimum = _instruction(_lanes, _smaller)
sqrt = _instruction(_lanes, lambda ir_, a: _call(ir_, f"llvm.sqrt.v{LANES}f32", a))
absolute = _instruction(_lanes, lambda ir_, a: _call(ir_, f"llvm.fabs.v{LANES}f32", a))
next_lane = _instruction(_lanes, _rotate)  # lane i gets the value of lane i + 1
first = _instruction(types.float32, lambda ir_, a: ir_.extract_element(a, ir.IntType(32)(0)))
total = _instruction(types.float32, lambda ir_, a: _fold(ir_, a, ir_.fadd))
least = _instruction(types.float32, lambda ir_, a: _fold(ir_, a, lambda x, y: _smaller(ir_, x, y)))
count = _instruction(types.int64, lambda ir_, mask: _count_bits(ir_, mask, "ctpop"))
_first_set = _instruction(types.int64, lambda ir_, mask: _count_bits(ir_, mask, "cttz", ir.IntType(1)(0)))
_as_exponent = _instruction(_lanes, _shift_into_exponent)

if TYPE_CHECKING:

    def store(array: Any, value: Lanes) -> None: ...

    def align_stack() -> None: ...

else:

    @intrinsic
    def store(_typing, array, value):
        def lower(context, builder, signature, values):
            vector = _operand(context, builder, values[1], signature.args[1])
            # Or a choice between the old value and a new one becomes a masked store, which is slow on AMD.
            vector = _call(builder, f"llvm.arithmetic.fence.v{LANES}f32", vector)
            builder.store(vector, _address(context, builder, values[0], signature.args[0]), align=4)
            return context.get_dummy_value()

        return types.none(array, value), lower

    @intrinsic
    def align_stack(_typing):
        """Or vectors that LLVM puts aside lie across cache lines, and in some runs across pages."""

        def lower(context, builder, _signature, _values):
            place = cgutils.alloca_once(builder, _FLOATS)
            place.align = 4 * LANES
            builder.asm(ir.FunctionType(ir.VoidType(), [place.type]), "", "r", [place], side_effect=True)
            return context.get_dummy_value()

        return types.none(), lower


LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


@helper(forceinline=True)
def lane_of_least(values: Lanes) -> int:
    """The first lane that holds the least value; always a valid lane, even among NaNs."""
    return int(_first_set(values == least(values)) % LANES)


@helper(forceinline=True)
def clip(values: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return minimum(maximum(values, low), high)


@helper(forceinline=True)
def exp(x: Lanes) -> Lanes:
    """e^x to a relative error of 1e-5, for x clipped to ±30."""
    power = clip(x, -30.0, 30.0) * 1.4426950408889634
    # Adding 1.5 * 2^23 rounds to a whole number and leaves it, plus the bias 127, in the low bits.
    biased = power + 12583039.0
    f = (power - (biased - 12583039.0)) * 0.6931471805599453
    f2 = f * f
    series = (1.0 + f) + f2 * ((1 / 2 + f * (1 / 6)) + f2 * (1 / 24 + f * (1 / 120)))
    return series * _as_exponent(biased)
