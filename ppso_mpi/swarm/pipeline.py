"""How numba compiles this package's code: a helper only as part of its callers, and loops in a compact form.

Left to itself, numba optimises every function and makes machine code of it, and does both again in each
caller. LLVM also unrolls each loop as if it were long, where ours often have tens of elements.

Nothing here changes a result: sums keep their order, whatever the width of the vectors.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_WIDEST_VECTORS = '"prefer-vector-width"="512"'  # on Intel's CPUs, LLVM would stop at 256 bits
# With one, LLVM would take a row's last elements singly, and with its usual four, all those of a short row.
_VECTORS_PER_ITERATION = 2
_LLVM_OF_ONE_PASS = (20,)  # numba 0.61 has LLVM 15, which must optimise a loop twice to vectorise it


class _Library(JITCodeLibrary):
    """The LLVM code of one function, with hints on how to compile its loops."""

    def add_ir_module(self, ir_module: ir.Module) -> None:
        hints = _loop_hints(ir_module)
        for function in ir_module.functions:
            if function.blocks:
                set.add(function.attributes, _WIDEST_VECTORS)  # its own `add` refuses what it does not know
            for block in function.blocks:
                if isinstance(block.terminator, ir.Branch):  # LLVM heeds only those that close a loop
                    block.terminator.set_metadata("llvm.loop", hints)
        super().add_ir_module(ir_module)


class _HelperLibrary(_Library):
    """The LLVM code of a helper, which is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        """Leave that to the caller, if LLVM can vectorise loops that it has not optimised before."""
        if llvm.llvm_version_info < _LLVM_OF_ONE_PASS:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        """Make no machine code."""
        self._finalized = True


def _loop_hints(module: ir.Module) -> ir.MDValue:
    """Return LLVM's metadata for a loop that is vectorised, and not unrolled."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_VECTORS_PER_ITERATION)]),
    ]
    loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
    loop.operands = (loop, *hints)  # LLVM requires the node to begin with itself
    return loop


class KernelCompiler(compiler.Compiler):
    """numba's compiler, with the hints for loops."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def helper(function: Callable[..., Any]) -> Any:
    """Decorate a function that only compiled code calls. It is inlined there.

    An array that it writes to must not overlap another of its arguments' arrays that it uses.
    """
    compiled_for = functools.cache(functools.partial(_compile_helper, function))

    class Typing(AbstractTemplate):
        key = function

        def generic(self, argument_types: tuple[Any, ...], _keywords: Any) -> Any:
            return compiled_for(tuple(map(types.unliteral, argument_types))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = compiled_for(signature.args)
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    infer_global(function, types.Function(Typing))
    return function


def _compile_helper(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    """Translate a helper to LLVM code, for arguments of these types."""
    flags = compiler.Flags()
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    flags.forceinline = True
    flags.noalias = True  # or each loop would first test whether its arrays overlap
    flags.error_model = "numpy"
    flags.nrt = False
    target = cpu_target.target_context
    library = _HelperLibrary(target.codegen(), function.__qualname__)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, argument_types, None, flags, {}, library
    )
