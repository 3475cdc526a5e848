from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from framescale.engine import Scaler, available_cpus
from tests.engine.frames import noise


@pytest.mark.parametrize("size", [(213, 241), (480, 543), (30, 37), (320, 100), (100, 361)])
@pytest.mark.parametrize(
    ("pix_fmt", "options"),
    [("yuv420p", {}), ("yuv420p10le", {"out_pix_fmt": "yuv420p", "interlaced": True}), ("yuva420p", {})],
)
def test_every_thread_count_gives_the_same_bits(size, pix_fmt, options):
    planes = noise(np.random.default_rng(0), (320, 361), pix_fmt)
    alone, *shared = (
        Scaler((320, 361), size, pix_fmt, threads=n, **options).scale(planes) for n in (1, 2, 7)
    )
    for result in shared:
        assert all(map(np.array_equal, result, alone))


@pytest.mark.parametrize("threads", [1, 2])
def test_one_scaler_serves_several_threads_at_once(threads):
    rng = np.random.default_rng(1)
    frames = [noise(rng, (640, 360), "yuv420p") for _ in range(6)]
    expected = [Scaler((640, 360), (426, 240)).scale(frame) for frame in frames]
    scaler = Scaler((640, 360), (426, 240), threads=threads)
    with ThreadPoolExecutor(6) as pool:
        for result, planes in zip(pool.map(scaler.scale, frames * 40), expected * 40, strict=True):
            assert all(map(np.array_equal, result, planes))


@pytest.mark.parametrize(
    ("membership", "files", "cpus"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "800000 100000"}, 2),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "10000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_the_cpu_quota_caps_threads(tmp_path, monkeypatch, membership, files, cpus):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(16)), raising=False)
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cpus(tmp_path, tmp_path / "membership") == cpus
