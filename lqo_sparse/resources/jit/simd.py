"""SIMD rows for kernels: four real or two complex numbers as one value in a vector register.

Numba vectorises only long loops, and those over a few right-hand sides are short. Kernels may add
and subtract rows, and multiply a row by a number. Without compilation, a row is a NumPy array.
"""

import operator
from contextlib import suppress
from typing import Any

from ...model.arrays import Array

ROW_BYTES = 32


def row(X: Array, i: int) -> Any:
    """Load X[i], where X is C-contiguous and has rows of `ROW_BYTES`."""
    return X[i].copy()


def put(X: Array, i: int, value: Any) -> None:
    """Store a row in X[i]."""
    X[i] = value


def prefetch(values: Array, i: int) -> None:
    """Ask the processor to bring values[i] into its cache. The index may be out of range."""


def _register_with_numba() -> None:
    """Define the row type and its operations in LLVM's terms."""
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic, models, overload, register_model

    vector, index, fuse = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32), ("contract",)

    class Row(types.Type):
        pass

    register_model(Row)(lambda manager, kind: models.PrimitiveModel(manager, kind, vector))
    a_row = Row("row")

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])

    def shuffled(builder: Any, value: Any, places: list[int]) -> Any:
        return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(index, 4), places))

    def scaled(builder: Any, number: Any, value: Any) -> Any:
        first = builder.insert_element(ir.Constant(vector, None), number, index(0))
        return builder.fmul(shuffled(builder, first, [0] * 4), value, flags=fuse)

    @intrinsic
    def load(_: Any, X: Any, i: Any) -> Any:
        return a_row(X, types.intp), lambda *call: call[1].load(address(*call), align=8)

    @intrinsic
    def store(_: Any, X: Any, i: Any, value: Any) -> Any:
        def generate(*call: Any) -> None:
            call[1].store(call[3][2], address(*call), align=8)

        return types.none(X, types.intp, value), generate

    @intrinsic
    def fetch(_: Any, values: Any, i: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            data = context.make_array(values)(context, builder, arguments[0]).data
            byte = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
            kind = ir.FunctionType(ir.VoidType(), [byte.type, index, index, index])
            hint = builder.module.declare_intrinsic("llvm.prefetch", [byte.type], kind)
            builder.call(hint, [byte, index(0), index(3), index(1)])  # Read, keep, data cache.

        return types.none(values, types.intp), generate

    @intrinsic
    def add(_: Any, x: Any, y: Any) -> Any:
        return a_row(x, y), lambda _, builder, __, both: builder.fadd(*both, flags=fuse)

    @intrinsic
    def sub(_: Any, x: Any, y: Any) -> Any:
        return a_row(x, y), lambda _, builder, __, both: builder.fsub(*both, flags=fuse)

    @intrinsic
    def mul(_: Any, number: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if number == types.float64:
                return scaled(builder, *arguments)
            z, value = context.make_complex(builder, number, arguments[0]), arguments[1]
            rotated = builder.fmul(shuffled(builder, value, [1, 0, 3, 2]), vector([-1.0, 1.0] * 2))
            parts = scaled(builder, z.real, value), scaled(builder, z.imag, rotated)
            return builder.fadd(*parts, flags=fuse)

        return a_row(number, x), generate

    def on_rows(operation: Any) -> Any:
        return lambda x, y: (lambda x, y: operation(x, y)) if y == a_row else None

    overload(row)(lambda X, i: lambda X, i: load(X, i))
    overload(put)(lambda X, i, value: lambda X, i, value: store(X, i, value))
    overload(prefetch)(lambda values, i: lambda values, i: fetch(values, i))
    for symbol, operation in (operator.add, add), (operator.sub, sub), (operator.mul, mul):
        overload(symbol)(on_rows(operation))


with suppress(ImportError):
    _register_with_numba()
