"""The pieces of a sample, one after the other, as if they were a video."""

import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace

from framescale.errors import Reason
from framescale.media.filters import make_progressive
from framescale.media.input.seeking import reopened
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame, Item
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.sample import Sample
from framescale.media.plan import Plan

_SLACK = 0.001


def read_sample(
    source: VideoSource, sample: Sample, plan: Plan, context: JobContext
) -> Generator[Item, None, None]:
    """A piece begins at a key frame where one is near, so that nothing is decoded in vain.

    The sample's times count from the first frame that the job keeps.
    """
    origin, clock, position = max(source.first.time, source.start or -math.inf), 0.0, -math.inf
    frames: Iterator[Item] = iter(())
    with ExitStack() as reading:
        for earliest, latest in sample.beginnings():
            with ExitStack() as opening:
                own = opening.enter_context(context.child())
                nearer = reopened(source, origin + latest, own)
                if nearer.first.time > position:  # Otherwise it is quicker to read on.
                    reading.close()
                    reading.push(opening.pop_all())
                    frames = nearer.frames()
                    if plan.deinterlace:
                        frames = make_progressive(frames, source.spec.interlace, own, by_field=plan.by_field)
            end = math.inf
            for frame in frames:
                assert isinstance(frame, Frame)
                context.check_cancelled()
                context.steps += 1
                position = frame.time + frame.duration + frame.linger
                begin = max(frame.time, origin + earliest)
                if position > origin + earliest + _SLACK:
                    end = min(end, begin + sample.piece_seconds)
                    duration = min(position, end) - begin
                    yield replace(frame, time=clock, duration=duration)
                    clock += duration
                if position >= end - _SLACK:
                    break
    if not clock:
        raise MediaError(Reason.EMPTY_RANGE, "The start and duration select no frame of the video.")
