"""Compiled loops: kept in memory, cached on disk, and compiled when neither has them."""

from __future__ import annotations

import threading
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from framescale.engine import code_cache
from framescale.engine.backends import Backend
from framescale.engine.loops.variants import Variant

_lock = threading.Lock()
_loaded: dict[tuple[Variant, Backend], tuple[int, Any]] = {}  # an address, and the owner of its code


def loop_address(variant: Variant, backend: Backend) -> int:
    """Where the machine code of a loop is. It stays there for as long as the process lives."""
    if (variant, backend) not in _loaded:
        with _lock:
            if (variant, backend) not in _loaded:
                _loaded[variant, backend] = _load(variant, backend)
    return _loaded[variant, backend][0]


def target_machine(backend: Backend, triple: str = "") -> Any:
    """LLVM's model of a CPU that has a back end's instructions and no more."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    target = llvm.Target.from_triple(triple or llvm.get_process_triple())
    tuning = ["fast-dpwssd"] if "avx512vnni" in backend.features else []  # or LLVM splits it in two
    features = ",".join(f"+{feature}" for feature in (*backend.features, *tuning))
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu="", features=features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _load(variant: Variant, backend: Backend) -> tuple[int, Any]:
    kind = type(variant).__name__.lower()
    symbol = code_cache.entry_name(kind, llvmlite.__version__, llvm.get_process_triple(), backend, variant)
    machine = target_machine(backend)
    code = code_cache.read(symbol)
    code_cache.announce((variant, backend))
    code = code or code_cache.read(symbol)  # Another process may just have built it.
    if code is None:
        from framescale.engine.loops.compiler import compile_loop

        code = compile_loop(variant, backend, symbol, machine)
        code_cache.write(symbol, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol), engine
