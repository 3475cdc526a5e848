"""From a variant to object code: Numba lowers the function, LLVM compiles it for one back end.

Numba's own JIT always targets the host. Stopping before it lets a forced back end really use no other
instructions, and gives code that `library` can load later without importing Numba.
"""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from framescale.engine.backends import Backend
from framescale.engine.loops.emit.bands import run_bands
from framescale.engine.loops.emit.scalars import Step, Value
from framescale.engine.loops.emit.vectors import vectors_for
from framescale.engine.loops.variants import Bands, Variant


def compile_loop(variant: Variant, backend: Backend, symbol: str, machine: Any) -> bytes:
    function = run_bands if isinstance(variant, Bands) else _step(variant, backend)
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt = flags.debuginfo = False
    flags.error_model = "numpy"
    target = registry.cpu_target
    with global_compiler_lock:
        target.typing_context.refresh()
        signature = (types.int64,) * function.__code__.co_argcount
        lowered = compiler.compile_extra(
            target.typing_context, target.target_context, function, signature, types.void, flags, {}
        )
        code = lowered.library.get_llvm_str().replace(lowered.fndesc.mangled_name, symbol)
        module = llvm.parse_assembly(code)
        for defined in (*module.functions, *module.global_variables):
            if defined.name != symbol and not defined.is_declaration:
                defined.linkage = "internal"
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        # The loops are vectorised and unrolled as written; LLVM's own attempts only add code.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


def _step(variant: Variant, backend: Backend) -> Callable[..., None]:
    @intrinsic  # type: ignore[untyped-decorator]
    def body(_: Any, arguments: Any, surfaces: Any, first: Any, end: Any, low: Any, high: Any) -> Any:
        def emit(_: Any, builder: Value, __: Any, values: list[Value]) -> None:
            resolve_name(variant.emitter)(Step(builder, values), vectors_for(builder, backend), variant)

        return types.void(arguments, surfaces, first, end, low, high), emit

    def step(arguments: int, surfaces: int, first: int, end: int, low: int, high: int) -> None:
        body(arguments, surfaces, first, end, low, high)

    return step
