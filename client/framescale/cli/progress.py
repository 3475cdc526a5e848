"""The progress bar."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from framescale.cli import terminal
from framescale.cli.units import clock

if TYPE_CHECKING:
    from framescale.client.base import OnProgress
    from framescale.client.results import Progress

_WIDEST_BAR = 32
_BAR_STEP = 8  # So that the bar does not twitch as the numbers beside it change in length.


@contextmanager
def progress_bar(*, quiet: bool) -> Iterator[OnProgress | None]:
    """Give a listener that says when loops are compiled, and draws the bar if stderr is a terminal."""
    shown, has_said = terminal.is_interactive() and not quiet, False

    def listen(progress: Progress) -> None:
        nonlocal has_said
        if progress.compiling and not has_said:
            has_said = True
            terminal.say("Compiling the loops for this kind of job, which is done only once.")
        if shown:
            draw_progress(progress)

    with terminal.drawn("reading the input" if shown else ""):
        yield None if quiet else listen


def draw_progress(progress: Progress) -> None:
    terminal.draw(progress_line(progress, terminal.width()))


def progress_line(progress: Progress, columns: int = 0) -> str:
    """Frames, speed and time left, after a bar if `columns` have room for one."""
    if progress.compiling:
        return "compiling"
    if progress.trial:
        return f"trial encode {progress.trial}: {int(100 * progress.trial_fraction):3}%"
    total = progress.total_frames
    facts = [f"{progress.frames}/{total} frames" if total else f"{progress.frames} frames"]
    facts.append(f"{progress.frames_per_second:.0f} fps")
    if progress.elapsed_seconds > 0:
        facts.append(f"{progress.position_seconds / progress.elapsed_seconds:.1f}x")
    if progress.remaining_seconds is not None:
        facts.append(f"{clock(progress.remaining_seconds)} left")
    if progress.fraction is None:
        return "  ".join([clock(progress.position_seconds), *facts])
    line = "  ".join([f"{int(100 * progress.fraction):3}%", *facts])
    room = min(_WIDEST_BAR, (columns - len(line) - 3) // _BAR_STEP * _BAR_STEP)
    if room <= 0:
        return line
    return f"[{'#' * int(room * progress.fraction):-<{room}}] {line}"
