"""Eight float32 lanes as a Numba type, so that the hot loops are vector code by construction.

LLVM turns these into AVX, SSE or NEON as the host allows. Every lane does the same arithmetic in
the same order, so a pixel's value does not depend on where in a row it falls.

Numba's cache notices edits only to a kernel's own file, not to what the kernel calls: delete
`__pycache__` after editing this package.
"""

import operator
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from rigpipe.core.arrays import Float32

LANES = 8
Vector: TypeAlias = Any

_P = ParamSpec("_P")
_R = TypeVar("_R")
_FLOATS, _INTEGER = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
_numba: Any = numba
_extending: Any = extending
_cgutils: Any = cgutils
_templates: Any = templates
_types: Any = types


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiles a hot loop."""
    compiler = _numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    return cast(Callable[_P, _R], compiler(function))


def step(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiles a part of a kernel, which Python cannot call."""
    compiler = _numba.njit(
        forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    return cast(Callable[_P, _R], compiler(function))


def aligned_zeros(count: int) -> Float32:
    """Starts on a cache line."""
    spare = np.zeros(count + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:count]


class VectorType(_types.Type):  # type: ignore[misc]
    pass


_VECTOR = VectorType("float32x8")
_extending.register_model(VectorType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _FLOATS)
)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Vector]:
    return cast(Callable[..., Vector], _extending.intrinsic(prefer_literal=False)(definition))


def _lanes(numbers: Any) -> Any:
    return ir.Constant(ir.VectorType(_INTEGER, LANES), list(numbers))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each plain number spread over all lanes."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _VECTOR:
            single = context.cast(builder, value, kind, _types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), single, _INTEGER(0))
            value = builder.shuffle_vector(first, first, _lanes([0] * LANES))
        vectors.append(value)
    return vectors


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_vectors(context, builder, *call))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = _cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32")
        return builder.call(function, vectors)

    return _lanewise(emit)


def _choice(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered(comparison, a, b), a, b))


def _select(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _FLOATS(None)), a, b)


def _define_operator(symbol: Any, instruction: str) -> None:
    class Template(_templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _: Any) -> Any:
            return _VECTOR(*arguments) if _VECTOR in arguments else None

    _templates.infer_global(symbol)(Template)
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for pair in (VectorType, VectorType), (VectorType, _types.Number), (_types.Number, VectorType):
        _extending.lower_builtin(symbol, *pair)(emit)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)

splat = _intrinsic(lambda _, a: (_VECTOR(a), _lanewise(lambda _, vector: vector)))
absolute = _intrinsic(lambda _, a: (_VECTOR(a), _llvm("fabs")))
floor = _intrinsic(lambda _, a: (_VECTOR(a), _llvm("floor")))
sqrt = _intrinsic(lambda _, a: (_VECTOR(a), _llvm("sqrt")))
fma = _intrinsic(lambda _, a, b, c: (_VECTOR(a, b, c), _llvm("fmuladd")))  # a * b + c
if_positive = _intrinsic(lambda _, test, a, b: (_VECTOR(test, a, b), _lanewise(_select)))
# Where `a` is NaN, these two give `b`.
larger = _intrinsic(lambda _, a, b: (_VECTOR(a, b), _choice(">")))
smaller = _intrinsic(lambda _, a, b: (_VECTOR(a, b), _choice("<")))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    indices = [
        context.cast(builder, index, index_kind, _types.intp)
        for index, index_kind in zip(
            _cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True
        )
    ]
    if len(indices) == 1:
        return builder.gep(array.data, indices)
    return _cgutils.get_item_pointer(context, builder, kind, array, indices)


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == _types.float32 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight floats from `array[index]` on, unchecked. An index of one number counts flat."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        address = builder.bitcast(_address(context, builder, *call), _FLOATS.as_pointer())
        return builder.load(address, align=4, typ=_FLOATS)

    return (_VECTOR(array, index), emit) if _is_plain(array) else None


@_intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """One float, indexed as for `load`."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), typ=ir.FloatType())

    return (_types.float32(array, index), emit) if _is_plain(array) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return (_types.void(array, index, _VECTOR), emit) if _is_plain(array) else None


@_intrinsic
def store_whole(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Stores the lanes as 32-bit integers, which they must fit, for `peek_whole` to read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        whole = builder.fptosi(values[2], ir.VectorType(_INTEGER, LANES))
        address = _address(context, builder, signature, values)
        builder.store(whole, builder.bitcast(address, whole.type.as_pointer()), align=4)

    return (_types.void(array, index, _VECTOR), emit) if _is_plain(array) else None


@_intrinsic
def peek_whole(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        address = builder.bitcast(_address(context, builder, *call), _INTEGER.as_pointer())
        return builder.load(address, typ=_INTEGER)

    return (_types.int32(array, index), emit) if _is_plain(array) else None


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for a cache line ahead of its use. It reads nothing, so any index will do."""

    def emit(context: Any, builder: Any, *call: Any) -> None:
        address = builder.bitcast(_address(context, builder, *call), _cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INTEGER, _INTEGER, _INTEGER])
        function = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INTEGER(0), _INTEGER(3), _INTEGER(1)])

    return _types.void(array, index), emit


@_intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return _types.float32(_VECTOR, _types.intp), lambda _, ops, __, v: ops.extract_element(*v)


@_intrinsic
def any_positive(_: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        flags = builder.fcmp_ordered(">", vector, _FLOATS(None))
        mask = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return _types.boolean(_VECTOR), _lanewise(emit)


def shuffle(*orders: tuple[int, ...]) -> Callable[[Vector, Vector], tuple[Vector, ...]]:
    """Makes a function of two vectors that gives one vector for each order of their 16 lanes."""
    result = _types.UniTuple(_VECTOR, len(orders))

    def emit(context: Any, builder: Any, _: Any, pair: Any) -> Any:
        shuffled = [builder.shuffle_vector(*pair, _lanes(order)) for order in orders]
        return context.make_tuple(builder, result, shuffled)

    return _intrinsic(lambda _, a, b: (result(_VECTOR, _VECTOR), emit))


counting = _intrinsic(lambda _: (_VECTOR(), lambda *_: _FLOATS(list(map(float, range(LANES))))))
interleave = shuffle((0, 8, 1, 9, 2, 10, 3, 11), (4, 12, 5, 13, 6, 14, 7, 15))
deinterleave = shuffle((0, 2, 4, 6, 8, 10, 12, 14), (1, 3, 5, 7, 9, 11, 13, 15))
halves = shuffle((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
_singles = shuffle((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))
_doubles = shuffle((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))


@step
def transpose_halves(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Transposes the 4 x 4 matrix in the low lanes, and the one in the high lanes."""
    ab_low, ab_high = _singles(a, b)
    cd_low, cd_high = _singles(c, d)
    first, second = _doubles(ab_low, cd_low)
    third, fourth = _doubles(ab_high, cd_high)
    return first, second, third, fourth


@step
def four_planes(planes: Float32, row: int, x: int) -> tuple[Vector, ...]:
    """From an array of (rows, planes, columns)."""
    first, second = load(planes, (row, 0, x)), load(planes, (row, 1, x))
    return first, second, load(planes, (row, 2, x)), load(planes, (row, 3, x))
