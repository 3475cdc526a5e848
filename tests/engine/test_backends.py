"""Back ends that this CPU may lack: emulated, and compiled for the real thing."""

import platform
from dataclasses import replace

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir

from framescale.engine import Scaler, available_backends
from framescale.engine.backends import BACKENDS
from framescale.engine.loops import library
from framescale.engine.loops.compiler import compile_loop
from framescale.engine.loops.emit.vectors import Avx2, Vectors
from framescale.engine.loops.variants import Variant
from tests.engine.emulation import emulated
from tests.engine.guarded import check
from tests.engine.loop_cases import converters
from tests.extent import WHOLE

NAMED = {backend.name: backend for backend in reversed(BACKENDS)}  # `portable` is ARM's
# Those that this CPU has are run for real, in the test of every loop.
FOREIGN = [name for name in ("avx512", "avx512bw") if WHOLE or name not in available_backends()]


def results(**options):
    return [converter.convert(planes) for converter, planes in converters(**options)]


def assert_same(expected, **options):
    for (converter, planes), result in zip(converters(**options), expected, strict=True):
        assert all(map(np.array_equal, converter.convert(planes), result)), converter.plan
        check(converter.convert, planes)


@pytest.mark.parametrize("name", FOREIGN)
def test_emulated_avx512_gives_the_same_bits_and_stays_inside_its_planes(name, monkeypatch, tmp_path):
    call, used = Vectors.call, set()

    def call_emulated(self, intrinsic, result, *values):
        if not intrinsic.startswith("llvm.x86.avx512."):
            return call(self, intrinsic, result, *values)
        instruction = intrinsic.removeprefix("llvm.x86.avx512.").removesuffix(".512")
        used.add(instruction)
        signature = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(emulated(self.builder.module, instruction, signature), values)

    expected = results()
    backend = replace(NAMED[name], features=("avx2", "fma") if "avx2" in available_backends() else ())
    monkeypatch.setenv("FRAMESCALE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("framescale.engine.converter.choose_backend", lambda _: backend)
    monkeypatch.setattr(Vectors, "call", call_emulated)
    monkeypatch.setattr(Avx2, "pinned", lambda _, value: value)
    assert_same(expected)
    own = {"vpdpwssd", "permvar.qi"} if name == "avx512" else set()
    shared = {
        "pmaddw.d",
        "pmaddubs.w",
        "pmul.hr.sw",
        "pshuf.b",
        "packssdw",
        "packuswb",
        "permvar.hi",
        "vpermi2var.hi",
    }
    assert used == shared | own


@pytest.mark.parametrize(
    ("name", "triple", "machine_code"),
    [
        *((name, "x86_64-unknown-linux-gnu", 62) for name in FOREIGN),
        ("portable", "aarch64-unknown-linux-gnu", 183),
    ],
)
def test_loops_compile_for_other_cpus(name, triple, machine_code, monkeypatch):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    if triple.startswith("x86") and platform.machine() != "x86_64":
        pytest.skip("LLVM reads inline assembly for this machine's own kind of CPU only")
    try:
        machine = library.target_machine(NAMED[name], triple)
    except RuntimeError:
        pytest.skip(f"this build of LLVM cannot compile for {triple}")
    variants = set()
    monkeypatch.setattr("framescale.engine.converter.choose_backend", lambda _: NAMED[name])
    monkeypatch.setattr(
        "framescale.engine.loops.program.loop_address", lambda each, _: variants.add(each) or 0
    )
    list(converters())
    assert {type(each) for each in variants} == {
        kind for kind in Variant.__subclasses__() if kind.__module__ == Variant.__module__
    }
    for variant in variants:
        code = compile_loop(variant, NAMED[name], "loop", machine)
        assert (code[:4], code[18]) == (b"\x7fELF", machine_code)


def test_a_cpu_with_no_byte_permute_and_no_fused_multiplication_gives_the_same_bits(monkeypatch):
    expected = results()
    monkeypatch.setattr("framescale.engine.converter.choose_backend", lambda _: BACKENDS[-1])
    assert_same(expected)


@pytest.mark.parametrize(
    "options", [*({"backend": name} for name in available_backends()[1:]), {"threads": 3}], ids=str
)
def test_every_loop_gives_the_same_bits(options):
    assert_same(results(), **options)


def test_the_setting_forces_a_back_end(monkeypatch):
    monkeypatch.setenv("FRAMESCALE_BACKEND", "portable")
    assert Scaler((4, 4), (4, 4)).backend == "portable"
    monkeypatch.setenv("FRAMESCALE_BACKEND", "mmx")
    with pytest.raises(ValueError, match="from FRAMESCALE_BACKEND"):
        Scaler((4, 4), (4, 4))
