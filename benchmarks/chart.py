"""The chart of the engine's speed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.peers import Case

# OpenCV is left out: with a kernel that stays narrow it does a different job.
_COLOURS = {"framescale": "#0b6fc2", "zimg": "#8a949e", "libswscale": "#cfd5da"}


def draw_chart(times: Mapping[Case, Mapping[str, float]], machine: str, path: Path) -> None:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    for n, (name, colour) in enumerate(_COLOURS.items()):
        rates = [1 / took[name] for took in times.values()]
        bars = axes.barh(
            [row + 0.28 * (n - 1) for row in range(len(rates))], rates, 0.26, color=colour, label=name
        )
        axes.bar_label(bars, fmt="%.0f", padding=3, fontsize=8)
    axes.set_yticks(range(len(times)), ["{}×{} → {}×{}".format(*case.source, *case.size) for case in times])
    axes.invert_yaxis()
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(f"frames a second on one thread of {machine}")
    axes.set_title("Scaling yuv420p with lanczos3", loc="left")
    axes.legend(frameon=False, loc="center right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": None})
