"""Video in, scaled video out: probe, decode, fit, scale, encode and mux, on PyAV.

Importing this package loads neither PyAV nor Numba; the first job does.

Imports run only downwards: from the modules here to `input` and `output`, `filters`, `plan` and `libav`, and
last `model` and `bitstream`. Other packages use the names in a folder's `__all__`.
"""

from framescale.catalog.codecs import CODECS
from framescale.catalog.containers import EXTENSIONS, FORMATS
from framescale.catalog.pictures import PICTURE_FORMATS
from framescale.engine import Color
from framescale.errors import Kind, Reason
from framescale.media.job import probe, read, run, warm_up
from framescale.media.model.errors import MediaError
from framescale.media.model.events import (
    MAX_CHUNK_BYTES,
    Accepted,
    Chunk,
    Description,
    Event,
    OutputPlan,
    OutputResult,
    Part,
    Progress,
    Result,
    StreamInfo,
    TrackPlan,
    VideoInfo,
)
from framescale.media.model.fps import parse_fps
from framescale.media.model.limits import Budget, Limits
from framescale.media.model.raw_video import RawFrame, RawVideo
from framescale.media.model.read_spec import ArrayFrame, ReadAccepted, ReadEvent, ReadSpec
from framescale.media.model.size import Size, parse_size
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import JobWarning, WarningCode

__all__ = [
    "CODECS",
    "EXTENSIONS",
    "FORMATS",
    "MAX_CHUNK_BYTES",
    "PICTURE_FORMATS",
    "Accepted",
    "ArrayFrame",
    "Budget",
    "Chunk",
    "Color",
    "Description",
    "Event",
    "JobSpec",
    "JobWarning",
    "Kind",
    "Limits",
    "MediaError",
    "OutputPlan",
    "OutputResult",
    "OutputSpec",
    "Part",
    "Progress",
    "RawFrame",
    "RawVideo",
    "ReadAccepted",
    "ReadEvent",
    "ReadSpec",
    "Reason",
    "Result",
    "Size",
    "StreamInfo",
    "TrackPlan",
    "VideoInfo",
    "WarningCode",
    "parse_fps",
    "parse_size",
    "probe",
    "read",
    "run",
    "warm_up",
]
