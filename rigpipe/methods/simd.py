"""Gives Numba a vector type of eight float32 lanes, so that the hot loops are always SIMD.

LLVM compiles it to AVX, SSE or NEON as the host allows. Every lane does the same arithmetic in
the same order, so a pixel's value does not depend on where in a row it falls.

Numba's cache notices edits only to a kernel's own file, not to what the kernel calls: delete
`__pycache__` after editing this package.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

from rigpipe.core.arrays import Float32

LANES = 8
Vector: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INTEGER, LANES)
_numba: Any = numba
_extending: Any = extending
_cgutils: Any = cgutils
_templates: Any = templates
_types: Any = types


def compiler(**options: Any) -> Callable[[_Function], _Function]:
    """Returns a decorator that compiles with Numba and keeps the function's type hints."""
    decorator = _numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast(Callable[[_Function], _Function], decorator)


kernel = compiler(cache=True, nogil=True)  # for a hot loop
inlined = compiler(forceinline=True, no_cpython_wrapper=True)  # for a part that only kernels call


class VectorType(_types.Type):  # type: ignore[misc]
    """Stands for eight float32 lanes in Numba's type system."""


_VECTOR = VectorType("float32x8")
_extending.register_model(VectorType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _FLOATS)
)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Vector]:
    return cast(Callable[..., Vector], _extending.intrinsic(prefer_literal=False)(definition))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Returns the arguments, with each scalar broadcast to all lanes."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _VECTOR:
            single = context.cast(builder, value, kind, _types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), single, _INTEGER(0))
            value = builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))
        vectors.append(value)
    return vectors


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_vectors(context, builder, *call))


def _llvm(name: str, result: Any = _FLOATS) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(result, [_FLOATS] * len(vectors))
        function = _cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32")
        return builder.call(function, vectors)

    return _lanewise(emit)


def _choice(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered(comparison, a, b), a, b))


def _select(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _FLOATS(None)), a, b)


def _define_operator(symbol: Any, instruction: str) -> None:
    class OperatorTemplate(_templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _: Any) -> Any:
            return _VECTOR(*arguments) if _VECTOR in arguments else None

    _templates.infer_global(symbol)(OperatorTemplate)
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
max_lane = _intrinsic(lambda _, a: (_types.float32(a), _llvm("vector.reduce.fmax", _FLOAT)))
# Where `a` is NaN, these two give `b`.
larger = _intrinsic(lambda _, a, b: (_VECTOR(a, b), _choice(">")))
smaller = _intrinsic(lambda _, a, b: (_VECTOR(a, b), _choice("<")))


def _address(pointee: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emits a pointer to `array[index]`, given as the first two arguments of a call."""
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    indices = [
        context.cast(builder, index, index_kind, _types.intp)
        for index, index_kind in zip(
            _cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True
        )
    ]
    if len(indices) == 1:
        address = builder.gep(array.data, indices)
    else:
        address = _cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(address, pointee.as_pointer())


def _is_c_float32(array: Any) -> bool:
    return bool(array.dtype == _types.float32 and array.layout == "C")


def _loader(result: Any, pointee: Any) -> Callable[..., Vector]:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(pointee, context, builder, *call), align=4, typ=pointee)

    return _intrinsic(
        lambda _, array, index: (result(array, index), emit) if _is_c_float32(array) else None
    )


def _storer(pointee: Any) -> Callable[..., Vector]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = values[2] if pointee is _FLOATS else builder.fptosi(values[2], pointee)
        builder.store(vector, _address(pointee, context, builder, signature, values), align=4)

    def define(_: Any, array: Any, index: Any, vector: Any) -> Any:
        return (_types.void(array, index, _VECTOR), emit) if _is_c_float32(array) else None

    return _intrinsic(define)


# These take a C-contiguous float32 array and a tuple index, which is not checked. An index of one
# number counts flat.
load = _loader(_VECTOR, _FLOATS)  # eight floats, from array[index] on
load_float = _loader(_types.float32, _FLOAT)
load_int = _loader(_types.int32, _INTEGER)  # one lane of what `store_ints` wrote
store = _storer(_FLOATS)
store_ints = _storer(_INTEGERS)  # converts the lanes to 32-bit integers, which they must fit


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for a cache line ahead of its use. It reads nothing, so any index will do."""

    def emit(context: Any, builder: Any, *call: Any) -> None:
        address = _address(ir.IntType(8), context, builder, *call)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INTEGER, _INTEGER, _INTEGER])
        function = _cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INTEGER(0), _INTEGER(3), _INTEGER(1)])

    return _types.void(array, index), emit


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
        shuffled = [builder.shuffle_vector(*pair, _INTEGERS(list(order))) for order in orders]
        return context.make_tuple(builder, result, shuffled)

    return _intrinsic(lambda _, a, b: (result(_VECTOR, _VECTOR), emit))


lane_indices = _intrinsic(lambda _: (_VECTOR(), lambda *_: _FLOATS([*map(float, range(LANES))])))
interleave = shuffle((0, 8, 1, 9, 2, 10, 3, 11), (4, 12, 5, 13, 6, 14, 7, 15))
deinterleave = shuffle((0, 2, 4, 6, 8, 10, 12, 14), (1, 3, 5, 7, 9, 11, 13, 15))
halves = shuffle((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
_singles = shuffle((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))
_doubles = shuffle((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))


@inlined
def transpose_halves(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Transposes the 4 x 4 matrix in the low lanes, and the one in the high lanes."""
    ab_low, ab_high = _singles(a, b)
    cd_low, cd_high = _singles(c, d)
    first, second = _doubles(ab_low, cd_low)
    third, fourth = _doubles(ab_high, cd_high)
    return first, second, third, fourth


@inlined
def four_planes(planes: Float32, row: int, x: int) -> tuple[Vector, ...]:
    """Loads a vector from each of the first four planes of a (rows, planes, columns) array."""
    first, second = load(planes, (row, 0, x)), load(planes, (row, 1, x))
    return first, second, load(planes, (row, 2, x)), load(planes, (row, 3, x))


@inlined
def sum_of_three(planes: Float32, row: int, plane: int, x: int) -> Vector:
    """Adds each value to its left and right neighbours."""
    sides = load(planes, (row, plane, x - 1)) + load(planes, (row, plane, x + 1))
    return sides + load(planes, (row, plane, x))
