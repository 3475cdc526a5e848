"""Answering what the planner asks about an open input."""

from functools import cached_property

from framescale.catalog.containers import Container
from framescale.media.input import KeyFrames, PipeStream, RawSource, VideoSource, content_of, judged
from framescale.media.model.context import JobContext
from framescale.media.model.source_info import Content, Survey
from framescale.media.output import can_mux


class NeedsFile(Exception):
    """Raised when a pipe's video may be copied, which shows only by reading all of it first."""

    def __init__(self, pipe: PipeStream) -> None:
        self.pipe = pipe


class FileInquiries:
    """The answers about an encoded video. Each is worked out when it is first asked for."""

    def __init__(self, source: VideoSource, context: JobContext, *, thorough: bool, finite: bool) -> None:
        """A survey reads the whole input if `thorough` is set. `finite` says that a pipe is sure to end."""
        self._source, self._context, self._thorough, self._finite = source, context, thorough, finite

    def can_mux(self, stream: int, container: Container) -> bool:
        return can_mux(self._source.streams[stream], container)

    @cached_property
    def content(self) -> Content:
        return content_of(self._source, self._context)

    @cached_property
    def survey(self) -> Survey:
        source, data = self._source, self._source.data
        if self._thorough and isinstance(data, PipeStream):
            is_awaited = any(each.streamed for each in source.spec.outputs)
            has_end = self._finite or data.preview(wait=source.may_wait)[1]
            if has_end and data.can_be_saved and not is_awaited:
                raise NeedsFile(data)
            return Survey(flaw="it comes through a pipe")
        from framescale.media.input.survey import survey  # Other jobs start sooner without it.

        return survey(source, self._context, thorough=self._thorough)

    @cached_property
    def key_frames(self) -> KeyFrames | None:
        """The video's key frames, if the job makes only stills and can skip to them."""
        source = self._source
        can_skip = source.spec.only_stills and source.data.seekable() and source.duration
        return KeyFrames(source, self._context) if can_skip else None

    @cached_property
    def key_distance(self) -> float:
        return self.key_frames.usual_distance(self._source.duration or 0) if self.key_frames else 0.0


class RawInquiries:
    """The answers about a caller's raw frames, which have no other tracks and no packets to copy."""

    survey = Survey(flaw="it comes as raw frames")
    key_distance = 0.0

    def __init__(self, source: RawSource) -> None:
        self._source = source

    def can_mux(self, stream: int, container: Container) -> bool:
        return False

    @cached_property
    def content(self) -> Content:
        return judged([self._source.first])
