"""A reading of all of a video's packets, to find out whether they can be copied as they are.

Only key frames are decoded, because that is where a stream may change its format. The other packets are
checked for their framing. A stream that would need any repair has a flaw, and is then encoded as usual.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from framescale.errors import Reason
from framescale.media.bitstream import messages, nal
from framescale.media.input.byte_stream import PREVIEW_BYTES
from framescale.media.input.timestamps import LONGEST_FRAME
from framescale.media.input.video_packets import VideoPackets
from framescale.media.input.video_source import VideoSource
from framescale.media.libav import Frame
from framescale.media.model.context import JobContext
from framescale.media.model.errors import MediaError
from framescale.media.model.frame_rate import peak_rate
from framescale.media.model.source_info import Survey

_MOST_PACKETS = 1 << 24
_MOST_REORDERING = 40
_DAMAGED = "it is damaged or cut short"
_MISTIMED = "its timestamps need repair"


class _Flaw(Exception):
    """A reason why a stream cannot be copied. The message is a clause to go into a sentence."""


def survey(source: VideoSource, context: JobContext, *, thorough: bool) -> Survey:
    """Read a source's video anew: all of it if `thorough`, and otherwise its opening.

    Damage raises only if a copy was asked for.
    """
    _, is_whole = source.data.preview(wait=True)
    try:
        with context.child() as surveying:
            found = _Surveyor(source, surveying).survey(is_whole, math.inf if thorough else PREVIEW_BYTES)
            return Survey(flaw=_DAMAGED) if surveying.warnings.all() else found
    except _Flaw as flaw:
        return Survey(flaw=str(flaw))
    except MediaError as error:
        must_copy = any(each.video == "copy" for each in source.spec.outputs) and not source.spec.salvage
        if error.reason is not Reason.DAMAGED_INPUT or must_copy:
            raise
        return Survey(flaw=_DAMAGED)


def _damage() -> MediaError:
    message = "The input is damaged or cut short; leave out --video copy, and add --salvage."
    return MediaError(Reason.DAMAGED_INPUT, message)


class _Surveyor:
    def __init__(self, source: VideoSource, context: JobContext) -> None:
        self._source, self._track, self._context = source, source.track, context
        self._packets = VideoPackets(source, context)
        self._decoder = self._packets.parameters.open(source.spec, context, threads=1)
        self._length_prefixed = (source.video.codec_context.extradata or b"")[:1] == b"\1"
        self._is_public = any(map(source.spec.hides_location, source.spec.outputs))
        self._has_private_data = False

    def survey(self, is_whole: bool, most_bytes: float) -> Survey:
        source, track = self._source, self._track
        if track.container.elementary or track.lacks_pts or source.opening is None:
            raise _Flaw("its container does not say when each frame is shown")
        if track.has_alpha or track.alpha_stream is not None:
            raise _Flaw("its alpha is stored apart")
        shown, key_frames, size = array("q"), array("q"), 0
        last_group: list[av.Packet[Any]] = []
        # The last packet that a pipe has given so far may be incomplete.
        packets = self._packets if is_whole else (each for each, _ in pairwise(self._packets))
        last_duration = 0
        for packet in packets:
            self._check_packet(packet, len(shown))
            shown.append(packet.pts or 0)
            size += packet.size
            if packet.is_keyframe:
                key_frames.append(packet.pts or 0)
                self._check_frames([packet])
                last_group = []
            if track.container.capture:  # Only decoding shows whether a capture stops inside a frame.
                last_group.append(packet)
            last_duration = packet.duration or round(track.interval / track.time_base)
            if size > most_bytes:
                break
        if not shown:
            raise _damage()
        if is_whole and self._packets.exhausted:
            if last_group:
                self._check_frames(last_group)
            self._packets.check_end(ends_badly=False)
        return self._timed(np.array(shown), np.array(key_frames), last_duration, size)

    def _check_packet(self, packet: av.Packet[Any], number: int) -> None:
        if not number and not packet.is_keyframe:
            raise _Flaw("it does not begin with a key frame")
        if packet.is_discard:
            raise _Flaw("its edit list hides some of its frames")
        if packet.pts is None or self._packets.is_spliced:
            raise _Flaw(_MISTIMED)
        if number and packet.has_sidedata("new_extradata"):
            raise _Flaw("its format changes midway")
        if number == _MOST_PACKETS:
            raise _Flaw("it has too many frames")
        data, codec = bytes(packet), self._track.codec
        if not nal.is_well_framed(data, codec, self._length_prefixed):
            raise _damage()
        if self._is_public and not self._has_private_data:
            units = nal.units(data, self._length_prefixed)
            self._has_private_data = any(messages.is_private(unit, codec) for unit in units)

    def _check_frames(self, packets: list[av.Packet[Any]]) -> None:
        """Decode packets that begin with a key frame, and check that they look like the first frame."""
        decoder, first = self._decoder, self._source.first
        decoder.restart(packets[0])
        frames = 0
        for frame in self._decoded(packets):
            frames += 1
            is_interlaced = frame.av_frame.interlaced_frame
            if frame.format != first.format or is_interlaced != first.av_frame.interlaced_frame:
                raise _Flaw("its format changes midway")
        if decoder.ends_badly or not frames:
            raise _damage()

    def _decoded(self, packets: list[av.Packet[Any]]) -> Iterable[Frame]:
        for packet in packets:
            self._context.check_cancelled()
            yield from self._decoder.decode(packet)
        yield from self._decoder.drain()

    def _timed(
        self, shown: NDArray[np.int64], key_frames: NDArray[np.int64], last_duration: int, size: int
    ) -> Survey:
        """Check the packets' presentation times, and derive their decoding times and durations.

        Matroska stores no decoding times, so those of every container are derived in the same way.
        """
        unit, order = float(self._track.time_base), np.argsort(shown, kind="stable")
        ordered = shown[order]
        steps = np.diff(ordered, append=ordered[-1] + last_duration)
        moved = np.abs(order - np.arange(len(order))).max()
        # If frames are reordered and their timestamps are not, each may have another's.
        is_doubtful = self._source.decoder.context.reorder_depth and not moved and len(order) > 2
        begins_right = order[0] == 0 and math.isclose(
            ordered[0] * unit, self._source.first.time, abs_tol=1e-6
        )
        has_sane_steps = steps.min() > 0 and steps.max() * unit <= LONGEST_FRAME
        if is_doubtful or moved > _MOST_REORDERING or not (begins_right and has_sane_steps):
            raise _Flaw(_MISTIMED)
        end = ordered[-1] + last_duration
        seconds = float(end - ordered[0]) * unit
        self._context.limits.check("max_duration_seconds", seconds, f"The video lasts {seconds:,.1f} seconds")
        return Survey(
            bitrate=8 * size / seconds,
            peak_rate=peak_rate(ordered.astype(np.float64) * unit, self._source.rates.nominal),
            longest_group=float(np.diff(key_frames, append=end).max()) * unit,
            last_duration=last_duration * unit,
            linger=max(self._packets.sound_end - float(end) * unit, 0),
            has_private_data=self._has_private_data,
            decoding_times=ordered - (ordered - shown).max(),
            durations=steps[np.argsort(order)],
        )
