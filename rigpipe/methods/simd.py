"""Gives Numba vectors of float32 lanes, so that the hot loops are always SIMD.

LLVM splits a vector among the host's registers: AVX-512, AVX, SSE or NEON. Every lane does the same
arithmetic in the same order, so a pixel's value does not depend on where in a row it falls.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, cast

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen
from numba.core.typing import templates

from rigpipe.core.arrays import Float32
from rigpipe.methods.compiling import inlined

LANES = 16
Vector: TypeAlias = Any

_FLOAT, _INTEGER = ir.FloatType(), ir.IntType(32)
_numba: Any = numba
_extending: Any = extending
_cgutils: Any = cgutils
_templates: Any = templates
_types: Any = types


class VectorType(_types.Type):  # type: ignore[misc]
    """Stands for a number of float32 lanes in Numba's type system."""

    def __init__(self, lanes: int) -> None:
        super().__init__(f"float32x{lanes}")
        self.lanes = lanes

    def of(self, element: Any = _FLOAT) -> Any:
        """Returns LLVM's type for this many of `element`."""
        return ir.VectorType(element, self.lanes)


_VECTOR = VectorType(LANES)
_extending.register_model(VectorType)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, kind.of())
)


def _register_lanes() -> int:
    """Returns how many lanes the widest registers hold, on the processor compiled for."""
    features, host = _numba.config.CPU_FEATURES, cast(Any, codegen).get_host_cpu_features
    return 16 if "+avx512f" in (host() if features is None else features) else 8


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Vector]:
    return cast(Callable[..., Vector], _extending.intrinsic(prefer_literal=False)(definition))


def _vector_type(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), _VECTOR)


def _like(*kinds: Any) -> Any:
    """Returns the signature of a function that gives a vector as wide as its arguments."""
    return _vector_type(*kinds)(*kinds)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Calls `emit` with a builder and the arguments, each scalar broadcast to all lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, vectors = _vector_type(signature.return_type, *signature.args), []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != wide:
                single = context.cast(builder, value, kind, _types.float32)
                first = builder.insert_element(wide.of()(ir.Undefined), single, _INTEGER(0))
                value = builder.shuffle_vector(first, first, wide.of(_INTEGER)(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *vectors: Any) -> Any:
        wide = vectors[0].type
        kind = ir.FunctionType(wide, [wide] * len(vectors))
        symbol = f"llvm.{name}.v{wide.count}f32"
        function = _cgutils.get_or_insert_function(builder.module, kind, symbol)
        return builder.call(function, vectors)

    return _lanewise(emit)


def _choice(comparison: str) -> Callable[..., Any]:
    return _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered(comparison, a, b), a, b))


def _select(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), a, b)


def _define_operator(symbol: Any, instruction: str) -> None:
    class OperatorTemplate(_templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _: Any) -> Any:
            return _like(*arguments) if any(isinstance(a, VectorType) for a in arguments) else None

    _templates.infer_global(symbol)(OperatorTemplate)
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for pair in (VectorType, VectorType), (VectorType, _types.Number), (_types.Number, VectorType):
        _extending.lower_builtin(symbol, *pair)(emit)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)

absolute = _intrinsic(lambda _, a: (_like(a), _llvm("fabs")))
floor = _intrinsic(lambda _, a: (_like(a), _llvm("floor")))
sqrt = _intrinsic(lambda _, a: (_like(a), _llvm("sqrt")))
fma = _intrinsic(lambda _, a, b, c: (_like(a, b, c), _llvm("fmuladd")))  # a * b + c
if_positive = _intrinsic(lambda _, test, a, b: (_like(test, a, b), _lanewise(_select)))
# Where `a` is NaN, these two give `b`.
larger = _intrinsic(lambda _, a, b: (_like(a, b), _choice(">")))
smaller = _intrinsic(lambda _, a, b: (_like(a, b), _choice("<")))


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


def _storer(element: Any) -> Callable[..., Vector]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector, wide = values[2], signature.args[2]
        if element is not _FLOAT:
            vector = builder.trunc(builder.fptosi(vector, wide.of(_INTEGER)), wide.of(element))
        builder.store(vector, _address(vector.type, context, builder, signature, values), align=1)

    def define(_: Any, array: Any, index: Any, vector: Any) -> Any:
        size = 32 if element is _FLOAT else element.width
        fits = array.layout == "C" and array.dtype.bitwidth == size
        return (_types.void(array, index, vector), emit) if fits else None

    return _intrinsic(define)


def of_width(lanes: int) -> tuple[Callable[..., Vector], Callable[..., Vector]]:
    """Makes `splat`, which fills a vector with a number, and `load`, for so many lanes."""
    wide, same = VectorType(lanes), _lanewise(lambda _, vector: vector)
    return _intrinsic(lambda _, a: (wide(a), same)), _loader(wide, wide.of())


# Loads and stores take a C-contiguous array and a tuple index, which is not checked. An index of
# one number counts flat.
splat, load = of_width(LANES)
# For loops with so many live values that two registers for each would not fit.
REGISTER = _register_lanes()
splat_register, load_register = of_width(REGISTER)
load_float = _loader(_types.float32, _FLOAT)
load_int = _loader(_types.int32, _INTEGER)  # one lane of what `store_ints` wrote
store = _storer(_FLOAT)
# These two round towards zero, and the lanes must fit.
store_ints, store_bytes = _storer(_INTEGER), _storer(ir.IntType(8))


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
        flags = builder.fcmp_ordered(">", vector, vector.type(None))
        mask = builder.bitcast(flags, ir.IntType(vector.type.count))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return _types.boolean(vector), _lanewise(emit)


@_intrinsic
def highest(_: Any, vector: Any) -> Any:
    """Returns the largest lane. None may be NaN."""

    def emit(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) >= 1:
            masks = (ir.VectorType(_INTEGER, half)([*range(at, at + half)]) for at in (0, half))
            a, b = (builder.shuffle_vector(vector, vector, mask) for mask in masks)
            vector = builder.select(builder.fcmp_ordered(">", a, b), a, b)
        return builder.extract_element(vector, _INTEGER(0))

    return _types.float32(vector), _lanewise(emit)


def _flat(context: Any, builder: Any, signature: Any, values: Any, first: int) -> Any:
    """Emits a pointer to an element of the float32 array that is argument `first`, by the next."""
    array = context.make_array(signature.args[first])(context, builder, values[first])
    index = context.cast(builder, values[first + 1], signature.args[first + 1], _types.intp)
    return builder.gep(array.data, [index])


@_intrinsic
def store_offsets(_: Any, array: Any, at: Any, rows: Any, pitch: Any, columns: Any) -> Any:
    """Stores `rows * pitch + columns` as integer lanes, since floats count only to 2²⁴."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        wide = _VECTOR.of(_INTEGER)
        down, across = (builder.fptosi(values[n], wide) for n in (2, 4))
        step = context.cast(builder, values[3], pitch, _types.int32)
        first = builder.insert_element(wide(ir.Undefined), step, _INTEGER(0))
        offsets = builder.add(
            builder.mul(down, builder.shuffle_vector(first, first, wide(None))), across
        )
        to = builder.bitcast(_flat(context, builder, signature, values, 0), wide.as_pointer())
        builder.store(offsets, to, align=4)

    return _types.void(array, at, rows, pitch, columns), emit


@_intrinsic
def gather_quarters(_: Any, array: Any, start: Any, offsets: Any, at: Any) -> Any:
    """Fills quarter q with four floats of a flat array, from `start + offsets[at + 4q]` on.

    `offsets` is what `store_offsets` wrote. Plain loads are quicker than a gather instruction.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base, places = (_flat(context, builder, signature, values, first) for first in (0, 2))
        parts = []
        for lane in range(0, LANES, 4):
            place = builder.bitcast(builder.gep(places, [_INTEGER(lane)]), _INTEGER.as_pointer())
            offset = builder.zext(builder.load(place, typ=_INTEGER), ir.IntType(64))
            four = ir.VectorType(_FLOAT, 4)
            address = builder.bitcast(builder.gep(base, [offset]), four.as_pointer())
            parts.append(builder.load(address, align=4, typ=four))
        while len(parts) > 1:
            count = 2 * parts[0].type.count
            both = ir.VectorType(_INTEGER, count)([*range(count)])
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.shuffle_vector(a, b, both) for a, b in pairs]
        return parts[0]

    return _VECTOR(array, start, offsets, at), emit


def shuffle(order: Iterable[int]) -> Callable[[Vector, Vector], tuple[Vector, ...]]:
    """Makes a function that lays two vectors' lanes out in `order`, as a tuple of vectors."""
    lanes = list(order)
    masks = [lanes[start : start + LANES] for start in range(0, len(lanes), LANES)]
    result = _types.UniTuple(_VECTOR, len(masks))

    def emit(context: Any, builder: Any, _: Any, pair: Any) -> Any:
        shuffled = [builder.shuffle_vector(*pair, _VECTOR.of(_INTEGER)(mask)) for mask in masks]
        return context.make_tuple(builder, result, shuffled)

    return _intrinsic(lambda _, a, b: (result(_VECTOR, _VECTOR), emit))


def constant(values: Iterable[float]) -> Callable[[], Vector]:
    """Makes a function that returns these lanes."""
    vector = _VECTOR.of()([*map(float, values)])
    return _intrinsic(lambda _: (_VECTOR(), lambda *_: vector))


lane_indices = constant(range(LANES))
interleave = shuffle(lane + half for lane in range(LANES) for half in (0, LANES))
deinterleave = shuffle([*range(0, 2 * LANES, 2), *range(1, 2 * LANES, 2)])
# With AVX2, moving single lanes between quarters is slow. These move within them, or whole ones.
halves = shuffle([*range(8), *range(16, 24), *range(8, 16), *range(24, 32)])
_zip_quarters = shuffle(q + b + i for q in range(0, LANES, 4) for b in (0, LANES) for i in range(4))
zip_in_quarters = shuffle(
    q + pair + i for pair in (0, 2) for q in range(0, LANES, 4) for i in (0, LANES, 1, LANES + 1)
)


@inlined
def finite(value: Vector) -> Vector:
    """Replaces NaN. A footprint gives invalid neighbours no weight, but zero times NaN is NaN."""
    return smaller(larger(value, -1e30), 1e30)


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


@inlined
def transpose_in_quarters(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Transposes the 4 x 4 lanes that four vectors have in each quarter."""
    first, second = zip_in_quarters(a, c), zip_in_quarters(b, d)
    low, high = zip_in_quarters(first[0], second[0]), zip_in_quarters(first[1], second[1])
    return low[0], low[1], high[0], high[1]


@inlined
def transpose_quarters(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Returns the first quarters of four vectors, then their second quarters, and so on."""
    first, second = _zip_quarters(a, b), _zip_quarters(c, d)
    low, high = halves(first[0], second[0]), halves(first[1], second[1])
    return low[0], low[1], high[0], high[1]


@inlined
def store_interleaved(array: Float32, at: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    """Stores four channels as pixels, from the flat index `at` on."""
    a, b, c, d = transpose_in_quarters(a, b, c, d)
    pixels = transpose_quarters(a, b, c, d)
    for part in range(4):
        store(array, (at + part * LANES,), pixels[part])


@inlined
def load_channels(array: Float32, at: int) -> tuple[Vector, ...]:
    """Undoes `store_interleaved`."""
    a, b = load(array, (at,)), load(array, (at + LANES,))
    c, d = load(array, (at + 2 * LANES,)), load(array, (at + 3 * LANES,))
    a, b, c, d = transpose_quarters(a, b, c, d)
    return transpose_in_quarters(a, b, c, d)
