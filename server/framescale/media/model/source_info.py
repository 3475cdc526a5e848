"""All that planning needs to know of an input."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from framescale.engine import FrameFormat
from framescale.media.model.audio import AudioFormat
from framescale.media.model.events import Description, StreamInfo
from framescale.media.model.frame_rate import FrameRates


@dataclass(frozen=True, kw_only=True, eq=False)
class TrackInfo(StreamInfo):
    tags: Mapping[str, str]
    in_program: bool
    """It belongs to the scaled video's program, as every track does outside a transport stream."""
    of_other_video: bool
    redundant: bool
    """Whether this track can be dropped without loss because its content is kept in another way.

    That is so for an animation's poster or alpha track, and for a track of chapter titles.
    """
    parsed_here: bool
    """Subtitles that FFmpeg does not recognise, and so cannot copy."""
    formats: tuple[AudioFormat, ...]
    """Those that audio is known to have, the first one first."""
    decodable: bool
    declared: bool
    """The audio's format was known when the container was opened."""
    adts: bool
    is_empty: bool = False
    """Whether the container lists this audio track but holds no packets for it."""
    is_cut: bool = False
    """Whether the file's edit list cuts a part out of the middle of this audio track."""
    ambisonic_box: bytes = b""
    """The contents of MP4's SA3D box, which marks the audio as ambisonic, or no bytes if there is none."""
    bitrate: int = 0
    attached_bytes: int = 0
    """The size of a cover or an attachment."""
    joined: tuple[int, ...] = ()
    """The indices of the mono tracks, this one included, that an output joins into one track with several
    channels.

    It is empty if this track stays on its own.
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class SourceInfo:
    description: Description
    tracks: tuple[TrackInfo, ...]
    rates: FrameRates
    time_base: Fraction
    """One that holds the frames' times."""
    dolby_vision: tuple[int, int] | None
    raw: bool = False
    """It is a caller's frames, and no file."""
    audio_lead: float = 0.0
    """The seconds by which the audio is said to begin before the first frame."""
    plays: int = 0
    """How many times an animation is shown; 0 means for ever."""
    seekable: bool = False
    interleaved: bool = True
    """Whether the input is known to deliver its audio close to the video of the same time."""
    # These are of the first frame.
    format: FrameFormat
    bottom_first: bool
    transparent: bool
    side_data: Mapping[str, bytes]
