"""Fixed-length vectors for kernels.

numba's automatic vectoriser gives up on masks, on ordered sums and on `exp`. These few operations
map straight to LLVM's portable vector type, which becomes AVX-512, AVX2 or NEON as the machine allows.
Vectors take `+ - * / & | << >>` and comparisons, with each other or with a scalar. A comparison
gives a mask. Loads and stores do not check bounds: rows are padded to a multiple of `WORD`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lloydsctl.kernels.runtime.jit import processor_features

# Points in one word of a bit set.
WORD = 64
# Lanes of a float64 vector: two AVX-512 registers, so that one's latency hides behind the other.
LANES = 16
# No result depends on these two. The first says that registers hold 64 bytes, which one instruction can
# pack or look up (AVX-512 with VBMI2).
IS_WIDE = "+avx512vbmi2" in processor_features()
# Lanes of a float32 vector that fills four registers.
FLOAT32_LANES = 64 if IS_WIDE else 32

Vec = Any
_INDEX = ir.IntType(32)


def padded(count: int) -> int:
    """The count, rounded up to a multiple of `WORD`."""
    return -(-count // WORD) * WORD


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def _intrinsic(definition: Callable[..., Any]) -> Any:
    return intrinsic(prefer_literal=True)(definition)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, wanted.dtype)
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    return _shuffle(builder, builder.insert_element(blank, scalar, _INDEX(0)), [0] * wanted.lanes)


def _common(*operands: Any) -> Vector | None:
    """The one vector type among operands that are otherwise scalars."""
    vectors = {each for each in operands if not isinstance(each, types.Number)}
    only = vectors.pop() if len(vectors) == 1 else None
    return only if isinstance(only, Vector) else None


def _operands(context: Any, builder: Any, values: Any, given: Any) -> list[Any]:
    wanted = _common(*given)
    assert wanted is not None
    return [_as_vector(context, builder, *pair, wanted) for pair in zip(values, given, strict=True)]


def _compare(builder: Any, dtype: Any, symbol: str, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, left, right)


def _arithmetic(on_floats: str, on_integers: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        return getattr(builder, on_floats if isinstance(dtype, types.Float) else on_integers)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: _compare(builder, dtype, symbol, left, right)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, a, b: builder.select(_compare(builder, dtype, symbol, a, b), a, b)


def _define(function: Any, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def typer(left: Any, right: Any) -> Vector | None:
        vector = _common(left, right)
        return Vector(types.boolean, vector.lanes) if vector and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        assert vector is not None
        return emit(builder, vector.dtype, *_operands(context, builder, values, signature.args))

    type_callable(function)(lambda context: typer)
    for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *pair)(lower)


def minimum(left: Vec, right: Vec) -> Vec:
    """The lesser value in each lane. Either side may be a scalar."""
    raise TypeError("only compiled code can use vectors")


def maximum(left: Vec, right: Vec) -> Vec:
    """The greater value in each lane. Either side may be a scalar."""
    raise TypeError("only compiled code can use vectors")


for _name, _on_floats, _on_integers in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
]:
    for _form in f"__{_name}__", f"__i{_name}__":
        _define(getattr(operator, _form), _arithmetic(_on_floats, _on_integers))
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
for _shift in operator.rshift, operator.irshift:
    _define(_shift, lambda builder, dtype, *pair: (builder.ashr if dtype.signed else builder.lshr)(*pair))
_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(vector).as_pointer())


@_intrinsic
def load(typing: Any, row: Any, start: Any, lanes: Any) -> Any:
    """`row[start : start + lanes]`."""
    if not _is_row(row):
        return None
    vector = Vector(row.dtype, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=1)

    return vector(row, start, lanes), lower


@_intrinsic
def store(typing: Any, row: Any, start: Any, vector: Any) -> Any:
    """Write the vector into the row, from `start` on. Their types must be the same."""
    if not _is_row(row) or row.dtype != vector.dtype:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=1)

    return types.none(row, start, vector), lower


@_intrinsic
def prefetch(typing: Any, row: Any, start: Any) -> Any:
    """Ask for `row[start]` to be brought into the cache. It may be past the end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, Vector(row.dtype, 1))
        operands = [builder.bitcast(address, cgutils.voidptr_t), _INDEX(0), _INDEX(3), _INDEX(1)]
        shape = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0"), operands)

    return types.none(row, start), lower


@_intrinsic
def full(typing: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """A vector with the same value in every lane."""
    vector = Vector(dtype.dtype, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], value, vector)

    return vector(value, dtype, lanes), lower


@_intrinsic
def positions(typing: Any, start: Any, lanes: Any) -> Any:
    """The int64 vector of start, start + 1 and so on."""
    vector = Vector(types.int64, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        steps = ir.Constant(context.get_value_type(vector), list(range(vector.lanes)))
        return builder.add(_as_vector(context, builder, values[0], start, vector), steps)

    return vector(start, lanes), lower


@_intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As `np.where`. One of the two choices may be a scalar."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, values[1:], signature.args[1:]))

    vector = _common(chosen, otherwise)
    return vector and (vector(mask, chosen, otherwise), lower)


@_intrinsic
def convert(typing: Any, vector: Any, dtype: Any) -> Any:
    """As `astype`. Floats must be in the integer's range, and are rounded toward zero."""
    source, target = vector.dtype, dtype.dtype
    wider = target.bitwidth > source.bitwidth
    if isinstance(source, types.Float):
        instruction = ("fpext" if wider else "fptrunc") if isinstance(target, types.Float) else "fptosi"
    elif isinstance(target, types.Float):
        instruction = "sitofp" if source.signed else "uitofp"
    else:
        instruction = ("sext" if source.signed else "zext") if wider else "trunc"

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(values[0], context.get_value_type(signature.return_type))

    return Vector(target, vector.lanes)(vector, dtype), lower


@_intrinsic
def reinterpret(typing: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as another type, in more lanes if it is narrower."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    lanes = vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth
    return Vector(dtype.dtype, lanes)(vector, dtype), lower


@_intrinsic
def interleave(typing: Any, even: Any, odd: Any) -> Any:
    """A vector of twice the length: even[0], odd[0], even[1], odd[1] and so on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = [lane // 2 + lane % 2 * even.lanes for lane in range(2 * even.lanes)]
        return builder.shuffle_vector(*values, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))

    return Vector(even.dtype, 2 * even.lanes)(even, odd), lower


def _call(builder: Any, name: str, vector: Vector, values: list[Any]) -> Any:
    kind = "f" if isinstance(vector.dtype, types.Float) else "i"
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    full_name = f"llvm.{name}.v{vector.lanes}{kind}{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, full_name), values)


@_intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, fused where the processor can."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, values, signature.args)
        return _call(builder, "fmuladd", signature.return_type, operands)

    vector = _common(left, right, addend)
    return vector and (vector(left, right, addend), lower)


@_intrinsic
def pair_products(typing: Any, left: Any, right: Any) -> Any:
    """Each int32 lane holds two int16 values. Their two products are added, in one x86 instruction."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = 2 * left.lanes
        narrow, wide = (ir.VectorType(ir.IntType(bits), count) for bits in (16, 32))
        operands = _operands(context, builder, values, signature.args)
        products = builder.mul(*(builder.sext(builder.bitcast(each, narrow), wide) for each in operands))
        return builder.add(*(_shuffle(builder, products, range(first, count, 2)) for first in (0, 1)))

    return left(left, right), lower


def _lanewise(name: str) -> Any:
    def definition(typing: Any, vector: Any) -> Any:
        return vector(vector), lambda context, builder, _, values: _call(builder, name, vector, list(values))

    return _intrinsic(definition)


sqrt, absolute, bit_counts = _lanewise("sqrt"), _lanewise("fabs"), _lanewise("ctpop")


def _reduction(emit: Callable[..., Any]) -> Any:
    """Halve the vector until one lane is left: the order is the same on every machine."""

    def definition(typing: Any, vector: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rest, half = values[0], vector.lanes // 2
            while half:
                halves = _shuffle(builder, rest, range(half)), _shuffle(builder, rest, range(half, 2 * half))
                rest, half = emit(builder, vector.dtype, *halves), half // 2
            return builder.extract_element(rest, _INDEX(0))

        return vector.dtype(vector), lower

    return _intrinsic(definition)


total = _reduction(_arithmetic("fadd", "add"))
least, greatest = _reduction(_extreme("<")), _reduction(_extreme(">"))


@_intrinsic
def to_bits(typing: Any, mask: Any) -> Any:
    """An int64 whose bit i is lane i."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), lower


@_intrinsic
def to_mask(typing: Any, bits: Any, lanes: Any) -> Any:
    """A mask whose lane i is bit i of an int64."""
    mask = Vector(types.boolean, lanes.literal_value)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.trunc(values[0], ir.IntType(mask.lanes)), context.get_value_type(mask))

    return mask(types.int64, lanes), lower


def _call_x86(builder: Any, name: str, values: list[Any]) -> Any:
    shape = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.avx512.{name}"), values
    )


@_intrinsic
def set_bits(typing: Any, bits: Any) -> Any:
    """The places of the bits that are set, as the first of `WORD` bytes. This needs `IS_WIDE`."""
    vector = Vector(types.uint8, WORD)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = ir.Constant(context.get_value_type(vector), list(range(WORD)))
        mask = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), WORD))
        return _call_x86(builder, "mask.compress.v64i8", [places, places, mask])

    return vector(types.int64), lower


@_intrinsic
def look_up(typing: Any, low: Any, high: Any, places: Any) -> Any:
    """Look `WORD` bytes up, modulo 128, in the table that `low` and `high` make. This needs `IS_WIDE`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call_x86(builder, "vpermi2var.qi.512", [values[0], values[2], values[1]])

    return low(low, high, places), lower


@_intrinsic
def leading(typing: Any, vector: Any, lanes: Any) -> Any:
    """The vector's first few lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], range(lanes.literal_value))

    return Vector(vector.dtype, lanes.literal_value)(vector, lanes), lower


@_intrinsic
def bit_count(typing: Any, bits: Any) -> Any:
    """The number of bits that are set in an int64."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.ctpop(values[0])


@_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set in an int64, or 64 if none is."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.int64), lower


@_intrinsic
def local_floats(typing: Any, size: Any) -> Any:
    """A zeroed float64 row that lives until the caller returns. LLVM keeps a small one in registers."""
    row = types.Array(types.float64, 1, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, step = (context.get_constant(types.intp, each) for each in (size.literal_value, 8))
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)
        cgutils.memset(builder, data, builder.mul(count, step), 0)
        array = context.make_array(row)(context, builder)
        context.populate_array(array, data=data, shape=[count], strides=[step], itemsize=step, meminfo=None)
        return array._getvalue()

    return row(size), lower
