"""Compiled loops: kept in memory, cached on disk, and compiled when neither has them."""

from __future__ import annotations

import hashlib
import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from framescale.catalog.spellings import variable
from framescale.engine.backends import Backend
from framescale.engine.loops.variants import Variant

CACHE_SETTING = "FRAMESCALE_CACHE_DIR"
_DIGEST_BYTES = 32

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
    key = f"{_code_version()} {llvm.get_process_triple()} {backend} {variant}"
    symbol = f"{type(variant).__name__.lower()}_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    machine = target_machine(backend)
    code = _read(symbol)
    if code is None:
        from framescale.engine.loops.compiler import compile_loop

        code = compile_loop(variant, backend, symbol, machine)
        _write(symbol, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol), engine


@cache
def _code_version() -> str:
    """Changes with anything that decides what a variant compiles to."""
    digest = hashlib.sha256(llvmlite.__version__.encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _cache_file(symbol: str) -> Path:
    """Never in a shared temporary folder: whoever can write here can run code as this user."""
    folder = variable(os.environ, CACHE_SETTING)
    if not folder:
        folder = os.path.join(
            os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "framescale"
        )
        if not os.path.isabs(folder):
            raise FileNotFoundError("no home folder")
    return Path(folder, "loops", symbol)


def _read(symbol: str) -> bytes | None:
    try:
        stored = _cache_file(symbol).read_bytes()
    except OSError:
        return None
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if digest == hashlib.sha256(code).digest() else None


def _write(symbol: str, code: bytes) -> None:
    """Where nothing can be written, each process compiles for itself."""
    with suppress(OSError):
        path = _cache_file(symbol)
        path.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
