"""A chain of FFmpeg's filters. Their names and options are always our own constants or numbers."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
import av.filter


class FilterGraph:
    def __init__(
        self,
        first: av.VideoFrame | av.AudioFrame,
        *filters: tuple[str, str],
        threads: int = 1,
        beside: av.VideoFrame | None = None,
    ) -> None:
        """`beside` is the one frame of the first filter's second input."""
        self._graph = graph = av.filter.Graph()
        graph.threads = threads
        self._source = self._buffer(first)
        self._sink = graph.add("buffersink" if isinstance(first, av.VideoFrame) else "abuffersink")
        nodes = [graph.add(name, options) for name, options in filters]
        graph.link_nodes(self._source, *nodes, self._sink)
        second = None if beside is None else self._buffer(beside)
        if second:
            second.link_to(nodes[0], 0, 1)
        graph.configure()
        if second:
            second.push(beside)
            second.push(None)

    def _buffer(self, frame: av.VideoFrame | av.AudioFrame) -> Any:
        if isinstance(frame, av.VideoFrame):
            return self._graph.add_buffer(
                width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1, 1000)
            )
        return self._graph.add(
            "abuffer",
            sample_rate=str(frame.sample_rate),
            sample_fmt=frame.format.name,
            channel_layout=frame.layout.name,
            time_base=f"1/{frame.sample_rate}",
        )

    def filter(self, frame: av.VideoFrame | av.AudioFrame | None) -> Iterator[Any]:
        """The frames that are ready after this one; `None` ends the input."""
        self._source.push(frame)
        while True:
            try:
                yield self._sink.pull()
            except (BlockingIOError, EOFError):
                return
