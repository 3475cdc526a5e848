"""A chain of FFmpeg's filters. Their names and options are always our own constants or numbers."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
import av.filter


class FilterGraph:
    def __init__(
        self, first: av.VideoFrame | av.AudioFrame, *filters: tuple[str, str], threads: int = 1
    ) -> None:
        self._graph = graph = av.filter.Graph()
        graph.threads = threads
        if isinstance(first, av.VideoFrame):
            source = graph.add_buffer(
                width=first.width, height=first.height, format=first.format, time_base=Fraction(1, 1000)
            )
        else:
            source = graph.add(
                "abuffer",
                sample_rate=str(first.sample_rate),
                sample_fmt=first.format.name,
                channel_layout=first.layout.name,
                time_base=f"1/{first.sample_rate}",
            )
        self._source = source
        self._sink = graph.add("buffersink" if isinstance(first, av.VideoFrame) else "abuffersink")
        graph.link_nodes(source, *(graph.add(name, options) for name, options in filters), self._sink)
        graph.configure()

    def filter(self, frame: av.VideoFrame | av.AudioFrame | None) -> Iterator[Any]:
        """The frames that are ready after this one; `None` ends the input."""
        self._source.push(frame)
        while True:
            try:
                yield self._sink.pull()
            except (BlockingIOError, EOFError):
                return
