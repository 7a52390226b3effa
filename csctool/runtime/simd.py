"""Eight float32 lanes, or sixteen, as one value in compiled code.

Numba's own vectoriser cannot keep a block of sums in registers, which the hottest loops need. LLVM lowers these
vectors to whatever the processor has. Offsets count elements from the start of a C-contiguous float32 array, whatever
its shape, and are not checked: the caller pads its arrays, or takes them from `zeros_with_slack`. With the environment
variable CSCTOOL_CHECK_BOUNDS=1 they are checked, and an access outside an array and its slack raises IndexError.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from csctool.runtime.compiled import CHECKS_BOUNDS

LANES, WIDE = 8, 16


def _has_wide_registers() -> bool:
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on this system.
        return False


# Then 32 registers hold a wide vector each. Elsewhere it takes two or four, and a loop must keep fewer sums.
HAS_WIDE_REGISTERS = _has_wide_registers()


def round_up(count: int, block: int = LANES) -> int:
    """`count`, rounded up to whole blocks."""
    return -(-count // block) * block


def allocate(*shape: int) -> np.ndarray:
    """An empty float32 array that starts on a cache line, so that no vector lies across two."""
    size = math.prod(shape)
    room = np.empty(size + WIDE, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + size].reshape(shape)


def zeros_with_slack(shape: tuple[int, ...]) -> np.ndarray:
    """Float32 zeros with one spare vector after them, so that a vector may start at any element."""
    whole = np.zeros(math.prod(shape) + LANES, np.float32)
    if CHECKS_BOUNDS:
        _slack[whole[-LANES:].ctypes.data] = whole
    return whole[:-LANES].reshape(shape)


# Compiled code sees only an array's own extent, so the checks ask Python whether slack starts where it ends.
_slack: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()
_is_slack = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)(_slack.__contains__)


class _Array(NamedTuple):
    """An array, as the code generator has it."""

    context: Any
    fields: Any


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(name=f"Lanes{count}")
        self.count = count


_lanes, _wide = _LanesType(LANES), _LanesType(WIDE)
_either = _LanesType  # In a signature: both widths serve, and all such parameters and the result have the same.


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector_of(kind.count))


def _vector_of(count: int) -> Any:
    return ir.VectorType(ir.FloatType(), count)


def _instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *values)`. A `types.Array` parameter arrives as an `_Array`."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                _Array(context, context.make_array(kind)(context, builder, value))
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(builder, *values)

        def typed(*given: Any) -> Any:
            pairs = list(zip(parameters, given, strict=True))
            width = next((got for wanted, got in pairs if wanted is _either and got in (_lanes, _wide)), _lanes)
            kinds = [got if wanted is types.Array else width if wanted is _either else wanted for wanted, got in pairs]
            usable = all(k.dtype == types.float32 and k.layout == "C" for k in kinds if isinstance(k, types.Array))
            return ((width if result is _either else result)(*kinds), generate) if usable else None

        # Numba reads the number of arguments from the signature.
        by_count = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
        ]
        return intrinsic(by_count[len(parameters) - 1])

    return define


def _indices(order: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _indices(order))


def _spread(builder: Any, scalar: Any, count: int = LANES) -> Any:
    return _shuffle(builder, builder.insert_element(_vector_of(count)(None), scalar, ir.IntType(32)(0)), [0] * count)


def _address(builder: Any, data: _Array, offset: Any, count: int = LANES) -> Any:
    return builder.bitcast(_element(builder, data, offset, count), _vector_of(count).as_pointer())


def _element(builder: Any, data: _Array, offset: Any, count: int) -> Any:
    """A pointer to `count` elements from `offset` on. Every access to memory comes through here."""
    start, size, index = data.fields.data, data.fields.nitems, offset.type
    if CHECKS_BOUNDS:
        excess = builder.sub(builder.add(offset, index(count)), size)
        is_before = builder.icmp_signed("<", offset, index(0))
        with builder.if_then(builder.or_(is_before, builder.icmp_signed(">", excess, index(0))), likely=False):
            kind = ir.FunctionType(ir.IntType(32), [start.type]).as_pointer()
            is_slack = builder.inttoptr(index(ctypes.cast(_is_slack, ctypes.c_void_p).value), kind)
            no_slack = cgutils.is_null(builder, builder.call(is_slack, [builder.gep(start, [size])]))
            is_far = builder.or_(is_before, builder.icmp_signed(">", excess, index(LANES)))
            with builder.if_then(builder.or_(is_far, no_slack)):
                data.context.call_conv.return_user_exc(builder, IndexError, ("a vector access is out of bounds",))
    return builder.gep(start, [offset])


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    vector = vectors[0].type
    kind, name = ir.FunctionType(vector, [vector] * len(vectors)), f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


@_instruction(_lanes, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _spread(builder, value)


@_instruction(_lanes, types.Array, types.intp)
def splat_at(builder: Any, data: Any, offset: Any) -> Any:
    """One element of an array in every lane."""
    return _spread(builder, builder.load(_element(builder, data, offset, 1)))


@_instruction(_lanes, types.Array, types.intp)
def load(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset), align=4)


@_instruction(_wide, types.float32)
def splat_wide(builder: Any, value: Any) -> Any:
    return _spread(builder, value, WIDE)


@_instruction(_wide, types.Array, types.intp)
def splat_wide_at(builder: Any, data: Any, offset: Any) -> Any:
    return _spread(builder, builder.load(_element(builder, data, offset, 1)), WIDE)


@_instruction(_wide, types.Array, types.intp)
def load_wide(builder: Any, data: Any, offset: Any) -> Any:
    return builder.load(_address(builder, data, offset, WIDE), align=4)


@_instruction(_either, _either, types.Array, types.intp)
def load_like(builder: Any, model: Any, data: Any, offset: Any) -> Any:
    """As many lanes as `model` has, for code that serves both widths."""
    return builder.load(_address(builder, data, offset, model.type.count), align=4)


@_instruction(_either, _either, types.Array, types.intp)
def splat_like(builder: Any, model: Any, data: Any, offset: Any) -> Any:
    return _spread(builder, builder.load(_element(builder, data, offset, 1)), model.type.count)


@_instruction(types.void, types.Array, types.intp, _either)
def store(builder: Any, data: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, offset, vector.type.count), align=4)


@_instruction(types.void, types.Array, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Ask for an element's cache line. It is only a hint, so any offset is safe."""
    pointer, word = builder.bitcast(builder.gep(data.fields.data, [offset]), cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [pointer, word(0), word(2), word(1)])  # To read, into the second cache, as data.


@_instruction(_either, _either, _either, _either)
def fma(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""
    return _call(builder, "fmuladd", left, right, addend)


@_instruction(_lanes, _lanes)
def magnitude(builder: Any, vector: Any) -> Any:
    return _call(builder, "fabs", vector)


@_instruction(_lanes, _lanes)
def root(builder: Any, vector: Any) -> Any:
    return _call(builder, "sqrt", vector)


@_instruction(_either, _either, _either)
def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_instruction(_lanes, _lanes, _lanes, _lanes)
def where_positive(builder: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), chosen, otherwise)


@_instruction(types.float32, _lanes)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    for shift in (4, 2, 1):
        vector = builder.fadd(vector, _shuffle(builder, vector, [(lane + shift) % LANES for lane in range(LANES)]))
    return builder.extract_element(vector, ir.IntType(32)(0))


@_instruction(_lanes, _lanes, _lanes)
def smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_instruction(types.void, types.Array, types.intp, types.intp, types.intp)
def transpose_block(builder: Any, data: Any, step: Any, source: Any, target: Any) -> None:
    """Copy an 8×8 block, transposed, within an array whose rows are `step` apart."""
    offsets = [builder.mul(step, step.type(row)) for row in range(LANES)]
    rows = [builder.load(_address(builder, data, builder.add(source, offset)), align=4) for offset in offsets]
    for bit in (1, 2, 4):
        upper = _indices([LANES + lane - bit if lane & bit else lane for lane in range(LANES)])
        lower = _indices([LANES + lane if lane & bit else lane + bit for lane in range(LANES)])
        rows = [
            builder.shuffle_vector(rows[row & ~bit], rows[row | bit], lower if row & bit else upper)
            for row in range(LANES)
        ]
    for row, offset in zip(rows, offsets, strict=True):
        builder.store(row, _address(builder, data, builder.add(target, offset)), align=4)


def _define_operator(python_operator: Any, name: str) -> None:
    """Lowered in place: an `overload` would be compiled as a function of its own, which slows a first run."""
    type_callable(python_operator)(
        lambda _: lambda left, right: left if left == right and isinstance(left, _LanesType) else None
    )
    lower_builtin(python_operator, _LanesType, _LanesType)(
        lambda _, builder, __, operands: getattr(builder, name)(*operands)
    )


for _operator, _name in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_operator(getattr(operator, _operator), _name)
