"""SIMD operations on a block of 64 readings. The caller makes sure that all 64 exist.

These are LLVM vector operations, which compile for any processor (AVX2, NEON, or plain scalars).
Left to itself, the compiler finds neither the bit masks nor a minimum that minds NaN.

After a change here, touch `_counting.py`: numba's cache watches only a kernel's own file.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 64

_LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)

# Numba has no type for the function that it makes of a code generator.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _load(context: Any, builder: Any, signature: Any, arguments: Any, offsets: range) -> list[Any]:
    """Emit the load of a vector at each offset from `readings[start]`."""
    readings, start = arguments
    data = context.make_array(signature.args[0])(context, builder, readings).data
    first = builder.gep(data, [start])
    places = (builder.gep(first, [_I64(offset)]) for offset in offsets)
    return [builder.load(builder.bitcast(at, _VECTOR.as_pointer()), align=1) for at in places]


def _reduce(builder: Any, vectors: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    """Emit a reduction to one number, as a tree, so that its steps can overlap."""

    def tree(values: list[Any]) -> Any:
        half = len(values) // 2
        return combine(tree(values[:half]), tree(values[half:])) if half else values[0]

    vector = tree(vectors)
    return tree([builder.extract_element(vector, _I64(lane)) for lane in range(_LANES)])


@_intrinsic
def extremes(_: Any, readings: Any, start: Any) -> Any:
    """Return the lowest reading, the highest, and the sum. A NaN shows only in the sum."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def choose(order: str) -> Callable[[Any, Any], Any]:
            return lambda a, b: builder.select(builder.fcmp_ordered(order, a, b), a, b)

        block = _load(context, builder, signature, arguments, range(0, BLOCK, _LANES))
        answers = [_reduce(builder, block, how) for how in (choose("<"), choose(">"), builder.fadd)]
        return context.make_tuple(builder, signature.return_type, answers)

    return types.UniTuple(types.float64, 3)(readings, start), emit  # type: ignore[no-untyped-call]


@_intrinsic
def rises(_: Any, readings: Any, start: Any) -> Any:
    """Return a bit for each reading that is above the one before it in the block."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _load(context, builder, signature, arguments, range(0, BLOCK, _LANES))
        before = _load(context, builder, signature, arguments, range(_LANES - 1, BLOCK - 1, _LANES))
        # The first reading has none before it, and is compared with itself.
        lanes = ir.VectorType(_I32, _LANES)([0, *range(_LANES - 1)])
        before.insert(0, builder.shuffle_vector(block[0], block[0], lanes))
        mask = _I64(0)
        for i, pair in enumerate(zip(block, before, strict=True)):
            bits = builder.bitcast(builder.fcmp_ordered(">", *pair), ir.IntType(_LANES))
            mask = builder.or_(mask, builder.shl(builder.zext(bits, _I64), _I64(i * _LANES)))
        return mask

    return types.uint64(readings, start), emit


@_intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """Return the place of the lowest bit that is set. There must be one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), emit
