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
from tests.engine.emulation import emulated
from tests.engine.frames import noise
from tests.engine.guarded import check

NAMED = {backend.name: backend for backend in reversed(BACKENDS)}  # `portable` is ARM's
SOURCE = (390, 21)
# Between them these reach every instruction, and every kind of loop.
CASES = [
    *(
        ("yuv420p", size, {})
        for size in ((260, 14), (130, 7), (585, 31), (260, 21), (33, 5), (390, 7), (780, 3))
    ),
    *(("yuv420p10le", size, {}) for size in ((260, 14), (130, 7), (585, 31), (66, 5))),
    ("yuv420p10le", (260, 14), {"out_pix_fmt": "yuv420p"}),
    ("yuv420p", (260, 14), {"out_pix_fmt": "nv12"}),
    ("p010le", (585, 31), {}),
    ("rgb24", (260, 14), {}),
    ("ya8", (260, 14), {"anti_ringing": True}),
]


@pytest.mark.parametrize("name", ["avx512", "avx512bw"])
def test_emulated_avx512_gives_the_same_bits_and_stays_inside_its_planes(name, monkeypatch, tmp_path):
    call, used = Vectors.call, set()

    def call_emulated(self, intrinsic, result, *values):
        if not intrinsic.startswith("llvm.x86.avx512."):
            return call(self, intrinsic, result, *values)
        instruction = intrinsic.removeprefix("llvm.x86.avx512.").removesuffix(".512")
        used.add(instruction)
        signature = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(emulated(self.builder.module, instruction, signature), values)

    rng = np.random.default_rng(0)
    frames = [noise(rng, SOURCE, pix_fmt, extreme=True) for pix_fmt, _, _ in CASES]
    expected = [
        Scaler(SOURCE, size, pix_fmt, **options).scale(planes)
        for (pix_fmt, size, options), planes in zip(CASES, frames, strict=True)
    ]
    backend = replace(NAMED[name], features=("avx2",) if "avx2" in available_backends() else ())
    monkeypatch.setenv("FRAMESCALE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("framescale.engine.converter.choose_backend", lambda _: backend)
    monkeypatch.setattr(Vectors, "call", call_emulated)
    monkeypatch.setattr(Avx2, "pinned", lambda _, value: value)
    for (pix_fmt, size, options), planes, result in zip(CASES, frames, expected, strict=True):
        scaler = Scaler(SOURCE, size, pix_fmt, **options)
        assert all(map(np.array_equal, scaler.scale(planes), result)), scaler
        check(scaler, planes)
    own = {"vpdpwssd", "permvar.qi"} if name == "avx512" else {"pshuf.b"}
    assert used == {"pmaddw.d", "packssdw", "packuswb", "permvar.hi", "vpermi2var.hi", *own}


@pytest.mark.parametrize(
    ("name", "triple", "machine_code"),
    [
        ("avx512", "x86_64-unknown-linux-gnu", 62),
        ("avx512bw", "x86_64-unknown-linux-gnu", 62),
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
    for pix_fmt, size, options in CASES:
        Scaler(SOURCE, size, pix_fmt, **options)
    assert len(variants) > 10
    for variant in variants:
        code = compile_loop(variant, NAMED[name], "loop", machine)
        assert (code[:4], code[18]) == (b"\x7fELF", machine_code)


def test_a_cpu_with_no_byte_permute_gives_the_same_bits(monkeypatch):
    rng = np.random.default_rng(0)
    for pix_fmt, size, options in CASES:
        planes = noise(rng, SOURCE, pix_fmt, extreme=True)
        expected = Scaler(SOURCE, size, pix_fmt, **options).scale(planes)
        with monkeypatch.context() as patch:
            patch.setattr("framescale.engine.converter.choose_backend", lambda _: BACKENDS[-1])
            assert all(map(np.array_equal, Scaler(SOURCE, size, pix_fmt, **options).scale(planes), expected))


def test_the_setting_forces_a_back_end(monkeypatch):
    monkeypatch.setenv("FRAMESCALE_BACKEND", "portable")
    assert Scaler((4, 4), (4, 4)).backend == "portable"
    monkeypatch.setenv("FRAMESCALE_BACKEND", "mmx")
    with pytest.raises(ValueError, match="from FRAMESCALE_BACKEND"):
        Scaler((4, 4), (4, 4))
