"""The instruction sets that loops are compiled for, and which of them this CPU runs.

Tests run each directly where the CPU allows, and AVX-512 also with its instructions emulated. An x86 CPU
without FMA emulates it for the sake of equal bits, so floats are slow there.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cache

from framescale.catalog.spellings import variable

BACKEND_SETTING = "FRAMESCALE_BACKEND"


@dataclass(frozen=True)
class Backend:
    name: str
    lanes: int  # int32 values in one vector register
    features: tuple[str, ...]  # LLVM's names; the compiled code uses these and no others
    # The sizes, in bytes, of the windows from which one instruction picks any samples, by sample size.
    # A window of 16 bytes serves one 128-bit lane, and a larger one the whole register.
    byte_windows: tuple[int, ...] = ()
    word_windows: tuple[int, ...] = ()
    byte_pick: str = ""  # LLVM's name for the instruction that picks from 16 bytes
    rounded_product: str = ""  # and for the one that keeps the upper bits of products of words
    byte_products: str = ""  # and for the one that adds pairs of products of bytes

    @property
    def fuses(self) -> bool:
        """Whether it multiplies and adds floats in one instruction."""
        return "fma" in self.features or "neon" in self.features


_AVX2 = ("avx2", "bmi2", "fma")
_AVX512 = (*_AVX2, "avx512f", "avx512bw", "avx512dq", "avx512vl")

# The names of `byte_pick`, `rounded_product` and `byte_products`.
_IN_128 = tuple(f"llvm.x86.ssse3.{name}.128" for name in ("pshuf.b", "pmul.hr.sw", "pmadd.ub.sw"))
_IN_256 = tuple(f"llvm.x86.avx2.{name}" for name in ("pshuf.b", "pmul.hr.sw", "pmadd.ub.sw"))
_IN_512 = tuple(f"llvm.x86.avx512.{name}.512" for name in ("pshuf.b", "pmul.hr.sw", "pmaddubs.w"))
_IN_NEON = ("llvm.aarch64.neon.tbl1.v16i8", "llvm.aarch64.neon.sqrdmulh.v8i16")

# Fastest first.
BACKENDS = (
    # Ice Lake, Zen 4 and later
    Backend("avx512", 16, (*_AVX512, "avx512vbmi", "avx512vnni"), (64,), (64, 128), *_IN_512),
    Backend("avx512bw", 16, _AVX512, (16,), (64, 128), *_IN_512),  # Skylake and Cascade Lake
    Backend("avx2", 8, _AVX2, (16,), (16,), *_IN_256),
    # One code in plain 128-bit vectors, which picks from windows where the CPU can do that at all.
    Backend("portable", 4, ("neon",), (16,), (16,), *_IN_NEON),
    Backend("portable", 4, ("ssse3", "fma"), (16,), (16,), *_IN_128),
    Backend("portable", 4, ("ssse3",), (16,), (16,), *_IN_128),
    Backend("portable", 4, ()),
)


@cache
def _usable() -> dict[str, Backend]:
    import llvmlite.binding as llvm

    try:
        host = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask this kind of CPU
        host = {}
    usable: dict[str, Backend] = {}
    for backend in BACKENDS:
        if all(host.get(feature) for feature in backend.features):
            usable.setdefault(backend.name, backend)
    return usable


def available_backends() -> tuple[str, ...]:
    """The back ends that this CPU can run, fastest first."""
    return tuple(_usable())


def choose_backend(name: str | None = None) -> Backend:
    """The named back end, else the one that FRAMESCALE_BACKEND names, else the fastest."""
    available = available_backends()
    wanted = name or variable(os.environ, BACKEND_SETTING).lower() or available[0]
    if wanted not in available:
        origin = "" if name else f" (from {BACKEND_SETTING})"
        raise ValueError(f"This CPU has no back end {wanted!r}{origin}; choose from {', '.join(available)}.")
    return _usable()[wanted]
