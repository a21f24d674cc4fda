"""Sixteen single-precision numbers that kernels add and multiply as one.

Numba does not vectorise a loop this short, and it keeps a running sum in memory instead of a register.
LLVM maps these vectors onto whatever the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_instruction: Any = intrinsic  # untyped, as callers leave out the first argument
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ("contract", "arcp", "nsz")


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number stands for itself in every lane."""
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0)), [0] * WIDTH)


def _apply(builder: Any, name: str, a: Any, b: Any) -> Any:
    if name in "<>":
        return builder.select(builder.fcmp_ordered(name, a, b), a, b)
    return getattr(builder, name)(a, b, flags=_FLAGS)


def _binary(name: str) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return _apply(builder, name, *(_spread(context, builder, *pair) for pair in pairs))

    return intrinsic(lambda typing, a, b: (Lanes()(a, b), code))


def _reduction(name: str) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        for step in (8, 4, 2, 1):
            vector = _apply(
                builder, name, vector, _shuffle(builder, vector, [i ^ step for i in range(WIDTH)])
            )
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing, a: (types.float32(a), code))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _VECTOR.as_pointer())


@_instruction
def load(typing: Any, array: Any, start: Any) -> Any:
    """`array.ravel()[start : start + WIDTH]`, of a contiguous float32 array. Bounds are not checked."""
    return Lanes()(array, types.intp), lambda *given: given[1].load(_address(*given), align=4)


@_instruction
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, value), code


@_instruction
def full(typing: Any, number: Any) -> Any:
    return Lanes()(number), lambda context, builder, _, values: _spread(context, builder, values[0], number)


def _give_operator(symbol: Any, name: str) -> None:
    lanewise = _binary(name)

    @overload(symbol)
    def _(a, b):  # type: ignore[no-untyped-def]  # numba wants the two signatures alike
        return (lambda a, b: lanewise(a, b)) if isinstance(a, Lanes) or isinstance(b, Lanes) else None


lesser, greater = _binary("<"), _binary(">")
total, largest = _reduction("fadd"), _reduction(">")
for _pair in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _give_operator(*_pair)
