"""What is decided about a job before any work."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from framescale.catalog.containers import FORMATS, Container
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.warnings import JobWarning
from framescale.media.plan.outputs import PlannedOutput
from framescale.media.plan.pictures import Pictures
from framescale.media.plan.side_data import Carriage, header_boxes
from framescale.media.plan.target import Target
from framescale.media.plan.tracks import is_fragmented, is_streamed
from framescale.media.plan.tuning import Tuning

_SHORTEST_LINGER, _LONGEST_UNSTATED = 0.25, 0.5
"""The last frame is repeated only if the audio outlasts it by more than the first of these times, or if it
lasts longer than a usual frame by more than the second.

Both are in seconds.
"""


@dataclass(frozen=True)
class Derivation:
    index: int
    """Of the rendition whose frames are scaled."""
    target: Target
    """How they are."""


@dataclass(frozen=True, kw_only=True)
class Rendition(PlannedOutput):
    """A video."""

    tuning: Tuning = Tuning()  # noqa: RUF009 (it is frozen)
    side_data: Mapping[str, bytes]
    """The side data of the source's first frame."""
    dolby_vision: tuple[int, int] | None
    key_interval: float | None
    """Seconds between the key frames that are forced, if they are."""
    segment_seconds: float | None = None
    """In HLS, where that is not the same."""
    rates: FrameRates
    time_base: Fraction
    bottom_first: bool
    """The field order of the first frame, where the fields are kept."""
    has_camera_tags: bool
    source_tracks: tuple[TrackInfo, ...]
    source_rate: Fraction
    """The source's frames a second, by which its timecode counts."""
    awaits_audio: bool
    """Its video waits, on disk if need be, until the audio of the same time has been read."""
    audio_from: int
    """The output that carries its audio: itself, unless it shares an audio group of HLS."""
    audio_apart: bool = False
    """Its audio is such a group, in segments of its own."""
    subtitles_from: int
    """Likewise. All the variants of HLS share their subtitles."""
    scaled_from: Derivation | None = None
    """Unless it is scaled from the source."""
    share: float = 1.0
    """Its part of the pixels of its ladder, by which the encoders divide the threads."""
    found_crf: float | None = None
    found_vmaf: float | None = None
    """What a search led to."""

    def at(self, crf: float, vmaf: float | None = None) -> "Rendition":
        """As it is encoded at a crf that a search tries, or has found to give `vmaf`."""
        target = replace(self.target, spec=replace(self.target.spec, crf=crf, vmaf=None))
        return replace(self, target=target, found_crf=crf, found_vmaf=vmaf)

    @property
    def crf(self) -> float | None:
        """The CRF that was asked for, or else the default. An average bitrate has none."""
        spec = self.target.spec
        return self.tuning.crf if spec.crf is None and spec.bitrate is None else spec.crf

    def tail_seconds(self, duration: float, linger: float) -> float:
        """Return the seconds that repeats of the last frame must fill, or 0 if the output needs none.

        That frame lasts `duration` seconds, and the audio goes on for `linger` more.
        """
        container = self.container
        lingers = container.segmented and self.has_audio and linger > _SHORTEST_LINGER
        is_long = duration > 1 / self.rates.peak + _LONGEST_UNSTATED
        needs_tail = lingers or (is_long and (container.segmented or container.packet_bytes))
        return duration + linger * lingers if needs_tail else 0.0

    def carries(self, track: TrackInfo) -> bool:
        owners = {"audio": self.audio_from, "subtitle": self.subtitles_from}
        return owners.get(track.type, self.index) == self.index

    @property
    def has_audio(self) -> bool:
        return any(
            each.action != "drop" and self.source_tracks[each.index].type == "audio" for each in self.tracks
        )

    @property
    def carriage(self) -> Carriage:
        return Carriage(self.target, self.packaging, float(self.rates.peak), self.dolby_vision)

    @property
    def header_boxes(self) -> dict[str, bytes]:
        return header_boxes(self.side_data, self.carriage)

    @property
    def container(self) -> Container:
        return FORMATS[self.target.spec.format]

    @property
    def packaging(self) -> Container:
        """What its packets are muxed into, which for HLS is the container of its segments."""
        return self.container.packaging(self.target.codec)

    @property
    def streamed(self) -> bool:
        return is_streamed(self.job, self.target.spec)

    @property
    def is_live(self) -> bool:
        return self.job.is_live and self.container.segmented

    @property
    def has_edit_list(self) -> bool:
        return self.container.sample_table and not self.streamed

    @property
    def ends_in_order(self) -> bool:
        """MP4 states its length in decoding time, which falls short if late frames are sparse and reordered.

        So the last frame is also the last decoded, and is decoded as far ahead of its time as the first was.
        """
        reorders = self.target.codec in ("h264", "hevc") and not self.job.low_latency
        return reorders and self.packaging.sample_table

    @property
    def holds_chapters(self) -> bool:
        return self.container.chapters and not is_fragmented(self.job, self.target.spec)


@dataclass(frozen=True)
class Plan:
    renditions: tuple[Rendition, ...]
    pictures: tuple[Pictures, ...]
    repeats: tuple[tuple[Rendition, int], ...]
    """The variants of HLS that are not made, each with the index of the one that it would only repeat."""
    deinterlace: bool
    by_field: bool
    """Deinterlacing makes a frame of each field, and not only of each frame."""
    warnings: tuple[JobWarning, ...]

    @property
    def outputs(self) -> list[PlannedOutput]:
        """Those that are made, in their order."""
        return sorted((*self.renditions, *self.pictures), key=lambda each: each.index)

    @property
    def copies_video(self) -> bool:
        return any(each.video_copied for each in self.renditions)

    def only(self, renditions: Iterable[Rendition]) -> "Plan":
        """For a pass that makes nothing else. One that was scaled from another takes the source instead."""
        made = {each.index: each for each in renditions}
        kept = (
            replace(each, scaled_from=None)
            if each.scaled_from and each.scaled_from.index not in made
            else each
            for _, each in sorted(made.items())
        )
        return replace(self, renditions=tuple(kept), pictures=(), repeats=())

    def streams(self, *actions: str) -> set[int]:
        """The input streams to which some output applies one of these actions."""
        return {track.index for each in self.renditions for track in each.tracks if track.action in actions}
