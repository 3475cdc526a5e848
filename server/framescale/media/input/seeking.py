"""Opening an input for a job that begins later than it does."""

from dataclasses import replace

from framescale.media.input.byte_stream import ByteStream, open_input
from framescale.media.input.length import kept_length
from framescale.media.input.sampler import Sampler
from framescale.media.input.video_source import LateTrack, VideoSource
from framescale.media.model.context import JobContext, Source
from framescale.media.model.spec import JobSpec

_GLANCE_SECONDS = 0.001


def open_video(source: Source, spec: JobSpec, context: JobContext, *, thorough: bool = True) -> VideoSource:
    """Open an input so that decoding begins at the last reliable key frame before the job's start.

    A key frame is known to be reliable only after a trial decoding, so a pipe is decoded from its
    beginning.
    """
    data = open_input(source, context)
    entry = None
    if spec.start and data.seekable():
        with context.child() as scouting:
            scout = _glance(data, spec, scouting)
            entry = Sampler(scout, scouting).entry(scout.beginning + spec.start)
    try:
        return VideoSource(data, spec, context, thorough=thorough, entry=entry)
    except LateTrack as late:
        data.searched_by = str(late)
        return VideoSource(data, spec, context, thorough=thorough, entry=entry)


def reopened(source: VideoSource, since: float, context: JobContext) -> VideoSource:
    """Open a seekable input again, at the key frame before the time `since` on its own clock."""
    if since <= source.first.time:
        return source.again(context)
    rest = source.spec.duration and max(source.end - since, _GLANCE_SECONDS)
    spec = replace(source.spec, start=max(since - source.beginning, 0), duration=rest)
    return open_video(source.data, spec, context, thorough=False)


def whole_length(data: ByteStream, spec: JobSpec, context: JobContext) -> float:
    """Return the seconds that a player shows for a seekable input."""
    with context.child() as scouting:
        scout = _glance(data, spec, scouting)
        scout.end = float("inf")
        return scout.first.time - scout.beginning + kept_length(scout, scouting, with_sound=True)


def _glance(data: ByteStream, spec: JobSpec, context: JobContext) -> VideoSource:
    """Open an input at its beginning, only to measure or search it.

    Damage is ignored here, and left for the job to report.
    """
    brief = replace(spec, start=None, duration=_GLANCE_SECONDS, interlace="ignore", salvage=True)
    return VideoSource(data, brief, context, thorough=False)
