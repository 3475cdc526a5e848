"""All that planning needs to know of an input."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from framescale.catalog.containers import Container
from framescale.engine import FrameFormat
from framescale.media.model.audio import AudioFormat
from framescale.media.model.events import Description, StreamInfo
from framescale.media.model.frame_rate import FrameRates

Content = Literal["camera", "screen", "cartoon", "unknown"]
"""What a video shows: camera footage, a recording of a screen, or drawings in flat colours.

It is unknown if the frames that were looked at were blank, or nearly so.
"""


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
    """The bits a second, or 0 if they are not known."""
    profile: str = ""
    """FFmpeg's name for the profile of a video's codec."""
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

    @property
    def video(self) -> TrackInfo:
        """The track that is scaled. Raw frames have none."""
        return self.tracks[self.description.video_index]


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """What a reading of all of a video's packets has shown."""

    flaw: str = ""
    """Why the packets cannot be copied, as a clause. If it is set, the other fields are not."""
    bitrate: float = 0.0
    peak_rate: Fraction = Fraction(0)
    longest_group: float = 0.0
    """The most seconds from one key frame to the next, or to the end."""
    last_duration: float = 0.0
    linger: float = 0.0
    """The seconds that the last frame lasts, and for which the audio then goes on."""
    has_private_data: bool = False
    """Whether some frame holds data in a form that only its camera's maker knows."""
    decoding_times: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    durations: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    """The decoding time and the duration of each packet, in the ticks of its stream."""


class Inquiries(Protocol):
    """The facts of an input that take work to find, and that planning asks for only where they matter."""

    def can_mux(self, stream: int, container: Container) -> bool:
        """Return whether a container's muxer takes the input's stream of that index as it is."""

    @property
    def content(self) -> Content: ...

    @property
    def survey(self) -> Survey: ...

    @property
    def key_distance(self) -> float:
        """The usual seconds between key frames, or 0 if the job cannot skip to them."""
