"""Decoding the runs of packets that a `Skipper` gives, and checking that they show what was expected."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from queue import Empty, SimpleQueue

from framescale.media.filters import MAX_HELD_BYTES
from framescale.media.input.skipping import Run, Step, Unskippable
from framescale.media.input.timestamps import last_duration, timed
from framescale.media.input.video_decoder import VideoDecoder
from framescale.media.input.video_packets import CodecParameters
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame
from framescale.media.model.context import JobContext
from framescale.media.model.schedule import EPSILON

MOST_DECODERS = 4
_RUNS_AT_ONCE = 16
_TRIED_PACKETS = 8


class RunDecoder:
    """Its frames have their times on the input's clock."""

    def __init__(
        self, source: VideoSource, pool: ThreadPoolExecutor, context: JobContext, ahead: bool
    ) -> None:
        self._at_once = _RUNS_AT_ONCE if ahead else 1
        self._source, self._pool, self._context = source, pool, context
        self._parameters = CodecParameters.of(source, source.video)
        self._first_key = next((each for each in source.opening or () if each.is_keyframe), None)
        self._format, self._flags_keys = source.first.format, source.first.av_frame.key_frame
        self._idle: SimpleQueue[VideoDecoder] = SimpleQueue()

    def whole(self, run: Run) -> Iterator[Frame]:
        """Every frame of a run, timed as in a reading of everything."""
        decoded = self._decoded(self._source.decoder, run, run.steps, sparse=False)
        for number, frame in enumerate(timed(decoded, self._source.track, self._context.warnings)):
            assert isinstance(frame, Frame)
            if frame.time != frame.pts and (frame.pts is not None or not number):
                raise Unskippable
            yield frame

    def check_start(self, run: Run, time: float) -> None:
        """Raise `Unskippable` unless a run begins with a whole picture, no later than `time`."""
        frames = list(
            self._decoded(self._source.decoder, run, islice(run.steps, _TRIED_PACKETS), sparse=True)
        )
        if not frames or frames[0].pts is None or frames[0].pts > time + EPSILON:
            raise Unskippable

    def needed(self, runs: Iterable[Run]) -> Iterator[Frame]:
        """Only those whose own picture is needed. Short runs are gathered, to be decoded side by side."""
        gathered: list[tuple[Run, list[Step]]] = []
        size = 0
        for run in runs:
            steps, own = [], 0
            for step in run.steps:
                steps.append(step)
                own += step.packet.size + 256 + (step.until is not None) * self._format.nbytes
                if own > MAX_HELD_BYTES:
                    break
            else:
                gathered.append((run, steps))
            if (size := size + own) > MAX_HELD_BYTES or len(gathered) == self._at_once:
                yield from self._side_by_side(gathered)
                gathered, size = [], 0
            if own > MAX_HELD_BYTES:
                yield from self._needed(self._source.decoder, run, chain(steps, run.steps))
        yield from self._side_by_side(gathered)

    def _side_by_side(self, runs: list[tuple[Run, list[Step]]]) -> Iterator[Frame]:
        """A decoder for each run does less work than the threads of one decoder, which share every frame."""
        lengths, cpus = [len(steps) for _, steps in runs], self._context.threads
        decoders = min(round(sum(lengths) / max(lengths, default=1)), cpus, MOST_DECODERS)
        if decoders < 2:
            return chain.from_iterable(self._needed(self._source.decoder, *each) for each in runs)

        def decode(run: Run, steps: list[Step]) -> list[Frame]:
            try:
                decoder = self._idle.get_nowait()
            except Empty:
                decoder = self._another_decoder(cpus // decoders)
            frames = list(self._needed(decoder, run, steps))
            self._idle.put(decoder)
            return frames

        longest_first = sorted(range(len(runs)), key=lengths.__getitem__, reverse=True)
        results = {number: self._pool.submit(decode, *runs[number]) for number in longest_first}
        return chain.from_iterable(results.pop(number).result() for number in range(len(runs)))

    def _another_decoder(self, threads: int) -> VideoDecoder:
        """The first key frame may hold what all need: parameter sets, or the name of a faulty encoder."""
        decoder = self._parameters.open(self._source.spec, self._context, threads)
        for _ in chain(decoder.decode(self._first_key), decoder.drain()) if self._first_key else ():
            pass
        return decoder

    def _needed(self, decoder: VideoDecoder, run: Run, steps: Iterable[Step]) -> Iterator[Frame]:
        ends: dict[int | None, float] = {}

        def noted() -> Iterator[Step]:
            for step in steps:
                if step.until is not None:
                    ends[step.packet.pts] = step.until
                yield step

        before = -math.inf
        for frame in self._decoded(decoder, run, noted(), sparse=True):
            if frame.format != self._format or frame.pts is None or frame.pts <= before:
                raise Unskippable
            before = frame.pts
            if (until := ends.pop(frame.av_frame.pts, None)) is not None:
                duration = until - frame.pts if until < math.inf else last_duration(frame, self._source.track)
                frame.time, frame.duration = frame.pts, duration
                yield frame
        if ends:
            raise Unskippable

    def _decoded(
        self, decoder: VideoDecoder, run: Run, steps: Iterable[Step], sparse: bool
    ) -> Iterator[Frame]:
        """From its key frame on. A fault counts as damage only where skipping cannot be its cause."""
        decoder.restart(run.key)
        # A container may call a frame a key frame that is none. Not every decoder can tell.
        begun = run.is_first or run.key.is_discard or not self._flags_keys
        for step in chain(steps, [None]):
            self._context.check_cancelled()
            if step is None:
                frames = list(decoder.drain())
            else:
                frames = list(decoder.decode(step.packet, shown=not sparse or step.until is not None))
            if decoder.faulty and (sparse or not begun or (step is None and not run.is_last)):
                raise Unskippable
            for frame in frames:
                if begun := begun or frame.av_frame.key_frame:
                    yield frame
