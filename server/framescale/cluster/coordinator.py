"""The submitter's part of a job: plan it, deal out the pieces, check what comes back, and join it."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from framescale.cluster.boundaries import BoundaryCheck, FrameChecksum
from framescale.cluster.joiner import Joiner, join
from framescale.cluster.packet_data import PacketData, pack
from framescale.cluster.pieces import Unsplittable, piece_seconds, split
from framescale.cluster.scheduler import Cluster
from framescale.cluster.track import Track
from framescale.cluster.worker import PieceRequest, PieceResult
from framescale.media import Event, JobSpec, Limits, MediaError, Progress, Reason, Result, WarningCode
from framescale.media.filters.trim import skip_to
from framescale.media.input import opener
from framescale.media.input.byte_stream import open_bytes
from framescale.media.input.damage import Damage
from framescale.media.input.demuxer import Packets
from framescale.media.libav.frames import Frame, frame_bytes
from framescale.media.libav.packets import TrackPacket
from framescale.media.model.byte_queue import Cancellation
from framescale.media.plan.renditions import Rendition
from framescale.media.transcode import Transcode


class Submission:
    """Reads the input twice: for the workers, then for its other tracks. `stack` closes what it opens."""

    def __init__(self, spec: JobSpec, path: Path, stack: ExitStack) -> None:
        self._began = time.monotonic()
        self._spec, self._path, self._stack = spec, path, stack
        session = Transcode(spec, path, Limits(), None, 0, None, stack)
        self._reader, self._warnings = session.reader, session.warnings
        self._plan = session.plan()
        self.accepted = session.accepted(self._plan)
        self._damage = Damage(self._warnings, False, self._reader.duration)
        self._read_to_the_end = False
        self._stage_seconds: Counter[str] = Counter()
        self._frames, self._position = 0, 0.0

    def events(self, cluster: Cluster, seconds: float | None, files: Mapping[int, Path]) -> Iterator[Event]:
        """Progress, then chunks. Raises `Unsplittable` only before the first chunk."""
        reader, plan, spec = self._reader, self._plan, self._spec
        self._refuse_the_hopeless()
        opening = FrameChecksum.of(reader.first, reader.first.time)
        joiners = [
            Joiner(each, files.get(each.index), reader, self._warnings, self._stack)
            for each in plan.renditions
        ]
        items = reader.read(plan.streams("copy", "convert"), plan.streams("convert"), plan.deinterlace)
        first = next(items)
        if not isinstance(first, Frame):
            raise Unsplittable("its video begins long after its sound")
        reader.trimmer.skip_pictures()
        try:
            yield from self._scale(cluster, seconds, joiners, opening, first.time)
        except MediaError as error:
            # What can be salvaged, or whether the damage touches a cut, shows only in decoding.
            if error.reason is Reason.DAMAGED_INPUT and (spec.salvage or spec.start or spec.duration):
                raise Unsplittable("it is damaged") from error
            raise
        began = time.monotonic()
        yield from join(joiners, self._parcels(items))
        self.result = Result(
            outputs=tuple(joiner.result() for joiner in joiners),
            warnings=self._warnings.all(),
            elapsed=time.monotonic() - self._began,
            stage_seconds={**self._stage_seconds, "mux": time.monotonic() - began},
        )

    def _scale(
        self,
        cluster: Cluster,
        seconds: float | None,
        joiners: Sequence[Joiner],
        opening: FrameChecksum,
        first: float,
    ) -> Iterator[Progress]:
        reader, plan = self._reader, self._plan
        packets, track = self._open_video()
        origin = reader.trimmer.origin or 0.0
        order = PieceRequest(
            track=track, plan=plan, start=reader.start, end=reader.end, origin=origin, first=first
        )
        output_rate = sum(map(_bytes_a_frame, plan.renditions)) * float(reader.rate)
        seconds = seconds or piece_seconds(reader.length, cluster.slots(), output_rate)
        unit = float(track.time_base)
        pieces = split(self._video(packets, unit), (origin + first) / unit, reader.end / unit, seconds / unit)
        seams, count = BoundaryCheck(opening), 0
        with closing(cluster.scale(order, pieces)) as outcomes:
            for number, outcome in outcomes:
                seams.add(number, outcome.head, outcome.tail)
                for joiner, encoded in zip(joiners, outcome.outputs, strict=True):
                    joiner.add(number, encoded)
                if outcome.ran_out and not self._read_to_the_end:
                    raise Unsplittable("a timestamp in it is far ahead of its place")
                if outcome.ran_out:
                    self._damage.judge_the_end(packets.defect(), outcome.ends_badly, packets.capture)
                count += 1
                self._note(outcome)
                yield self._progress()
        if count == 1:
            message = (
                f"The video ran as one piece, as it has no key frame to split at after {seconds:.3g} seconds."
            )
            self._warnings.warn(WarningCode.NOT_SPLIT, message)

    def _parcels(self, items: Iterator[Frame | TrackPacket]) -> Iterator[TrackPacket]:
        """No more frames are decoded, so the other tracks tell how far a damaged input was readable."""
        damage = self._reader.damage
        for item in items:
            if isinstance(item, TrackPacket):
                damage.seconds = max(damage.seconds, (self._spec.start or 0) + item.time)
                damage.frames = max(round(damage.seconds * self._reader.rate), 1)
                yield item

    def _refuse_the_hopeless(self) -> None:
        reader = self._reader
        if any(each.format == "y4m" for each in self._plan.renditions):
            raise Unsplittable("raw frames take longer to send than to make")
        if reader.format in opener.BARE_STREAMS or (
            reader.format == "avi" and reader.video.codec_context.name in ("h264", "hevc")
        ):
            raise Unsplittable("its container does not say when each frame is shown")

    def _open_video(self) -> tuple[Packets, Track]:
        cancellation = Cancellation()
        data = open_bytes(self._path, Limits(), cancellation, None, self._stack)
        container = self._stack.enter_context(opener.open_container(data, Limits()))
        video = opener.choose_video(container, self._spec.video_stream)
        return Packets(data, container, video, self._reader.program, self._damage, cancellation), Track.of(
            video, self._reader
        )

    def _video(self, packets: Packets, unit: float) -> Iterator[PacketData]:
        start, damage = self._reader.start, self._damage
        for item in packets if start is None else skip_to(start, unit, packets):
            if not isinstance(item, TrackPacket):
                damage.frames += 1
                damage.seconds += (item.duration or 0) * unit or float(1 / self._reader.rate)
                yield pack(item)
        self._read_to_the_end = True

    def _note(self, outcome: PieceResult) -> None:
        for warning in outcome.warnings:
            self._warnings.warn(warning.code, warning.message, warning.output)
        self._stage_seconds.update(outcome.stage_seconds)
        self._frames += outcome.outputs[0].frames
        self._position += outcome.seconds

    def _progress(self) -> Progress:
        length, elapsed = self._reader.length, time.monotonic() - self._began
        fraction = min(self._position / length, 0.999) if length else None
        return Progress(
            frames=self._frames,
            position=self._position,
            elapsed=elapsed,
            total_frames=max(round(length * self._reader.rate), self._frames) if length else None,
            fraction=fraction,
            remaining=elapsed * (1 - fraction) / fraction if fraction else None,
        )


def _bytes_a_frame(rendition: Rendition) -> float:
    """A rough guess, which matters only for outputs that are hardly compressed."""
    target = rendition.target
    large = target.codec in ("ffv1", "prores") or target.spec.crf == 0
    return frame_bytes(target.pixels, target.size) / (2 if large else 100)
