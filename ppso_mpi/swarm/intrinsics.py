"""The few machine operations that numba does not offer.

numba calls each with a typing context and its arguments' types. It returns its signature, and a function
that writes its LLVM code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_DOUBLE = ir.DoubleType()
_INT64 = ir.IntType(64)
LANES = 4  # the partial sums of `lane_sum`, whatever the CPU's own width

# The signature of a compiled objective: value = objective(point, dimensions, workspace)
OBJECTIVE = types.float64(types.CPointer(types.float64), types.int64, types.CPointer(types.float64))


@intrinsic
def bits_to_float(_: Any, bits: Any) -> Any:
    """Return the float that has these 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _DOUBLE)

    return types.float64(types.uint64), generate


@intrinsic
def float_to_bits(_: Any, value: Any) -> Any:
    """Return a float's 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _INT64)

    return types.uint64(types.float64), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c with one rounding, which is the same on every CPU."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic
def call_objective(_: Any, address: Any, point: Any, workspace: Any) -> Any:
    """Call the objective at an address, so that one cached kernel serves every compiled objective."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address_value, point_value, workspace_value = arguments
        row = context.make_array(point)(context, builder, point_value)
        work = context.make_array(workspace)(context, builder, workspace_value)
        function_type = ir.FunctionType(_DOUBLE, [row.data.type, _INT64, work.data.type])
        function = builder.inttoptr(address_value, function_type.as_pointer())
        return builder.call(function, [row.data, row.nitems, work.data])

    return types.float64(types.int64, point, workspace), generate


@intrinsic
def call_kernel(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an address, with a tuple of exactly its argument types. It must return nothing.

    Unlike a helper, it is not compiled again as part of its caller.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address_value, tuple_value = values
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, arguments.types)
        function = builder.inttoptr(address_value, function_type.as_pointer())
        argument_values = cgutils.unpack_tuple(builder, tuple_value)
        convention.call_function(builder, function, types.none, arguments.types, argument_values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate


@intrinsic
def row_at(_: Any, pointer: Any, start: Any, length: Any) -> Any:
    """Return `length` floats, from `pointer[start]` on, as an array. `numba.carray` is slow to compile."""
    row_type = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer_value, start_value, length_value = arguments
        item_size = _INT64(context.get_abi_sizeof(_DOUBLE))
        row = context.make_array(row_type)(context, builder)
        data = builder.gep(pointer_value, [start_value])
        populate_array(row, data, [length_value], [item_size], item_size, meminfo=None)
        return row._getvalue()

    return row_type(pointer, types.int64, types.int64), generate


@intrinsic
def lane_sum(_: Any, values: Any) -> Any:
    """Add up the whole groups of LANES in a contiguous array: vectorised, yet in one fixed order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        vector = ir.VectorType(_DOUBLE, LANES)
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * LANES))
        groups = builder.bitcast(array.data, vector.as_pointer())
        with cgutils.for_range(builder, builder.udiv(array.nitems, _INT64(LANES))) as loop:
            group = builder.load(builder.gep(groups, [loop.index]), align=8)
            builder.store(builder.fadd(builder.load(total), group), total)
        a, b, c, d = (builder.extract_element(builder.load(total), _INT64(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(values), generate
