"""What is decided about a job before any work."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from framescale.catalog.containers import FORMATS, Container
from framescale.media.model.events import TrackPlan
from framescale.media.model.frame_rate import FrameRates
from framescale.media.model.hdr import LightLevels
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.spec import JobSpec
from framescale.media.model.warnings import JobWarning
from framescale.media.plan.target import Target
from framescale.media.plan.tracks import is_fragmented, is_streamed


@dataclass(frozen=True, kw_only=True)
class Rendition:
    index: int
    job: JobSpec
    target: Target
    tracks: tuple[TrackPlan, ...]
    levels: LightLevels
    """The source's."""
    key_interval: float | None
    """Seconds between the key frames that are forced, if they are."""
    rates: FrameRates
    time_base: Fraction
    bottom_first: bool
    """The field order of the first frame, where the fields are kept."""
    has_camera_tags: bool
    source_tracks: tuple[TrackInfo, ...]
    audio_from: int
    """The output that carries its audio: itself, unless it shares an audio group of HLS."""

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
    def has_edit_list(self) -> bool:
        return self.container.sample_table and not self.streamed

    @property
    def ends_in_order(self) -> bool:
        """MP4 states its length in decoding time, which falls short if late frames are sparse and reordered.

        So the last frame is also the last decoded, and is decoded as far ahead of its time as the first was.
        """
        reorders = self.target.codec in ("h264", "hevc") and not self.job.low_latency
        return reorders and self.packaging.sample_table

    def summary(self) -> dict[str, Any]:
        """The fields that its plan and its result share."""
        target, (width, height) = self.target, self.target.size
        return {
            "width": width,
            "height": height,
            "format": target.spec.format,
            "codec": target.codec,
            "pix_fmt": target.pixels.name,
        }

    @property
    def holds_chapters(self) -> bool:
        return self.container.chapters and not is_fragmented(self.job, self.target.spec)


@dataclass(frozen=True)
class Plan:
    renditions: tuple[Rendition, ...]
    deinterlace: bool
    warnings: tuple[JobWarning, ...]

    def streams(self, *actions: str) -> set[int]:
        """The input streams to which some output applies one of these actions."""
        return {track.index for each in self.renditions for track in each.tracks if track.action in actions}
