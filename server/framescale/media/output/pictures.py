"""What the sinks of stills, sprite sheets and animations share."""

import io
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, PngImagePlugin

from framescale.media.filters import Selector
from framescale.media.libav import Frame, TrackPacket
from framescale.media.model.context import JobContext
from framescale.media.model.errors import writing_to_disk
from framescale.media.model.events import OutputResult
from framescale.media.output.destinations import OutputBytes
from framescale.media.plan import Pictures, Target

_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:CreatorTool="{}"/>'
    "</rdf:RDF></x:xmpmeta>"
)


class PictureSink(ABC):
    parent: int | None = None
    streams: Collection[int] = ()

    def __init__(
        self, plan: Pictures, selector: Selector | None, written: OutputBytes, context: JobContext
    ) -> None:
        self._plan, self._written, self._context = plan, written, context
        self.index, self.selector = plan.index, selector
        self.target: Target | None = plan.target
        self._frames, self._position = 0, 0.0

    def new_frame(self, source: Frame) -> Frame:
        target = self._plan.target
        return Frame((np.empty(target.plane_shapes[0], np.uint8),), target, source.time, source.duration)

    def write_frame(self, frame: Frame) -> None:
        with self._context.timed("encode"):
            self._take(frame)
        self._frames, self._position = self._frames + 1, frame.time + frame.duration

    def write_packet(self, packet: TrackPacket) -> None:  # noqa: B027
        """The other tracks are left out."""

    def finish(self) -> None:  # noqa: B027
        """By default nothing is left to write."""

    def progress(self) -> tuple[int, float]:
        return self._frames, self._position

    def result(self) -> OutputResult:
        summaries = self._plan.summary() | self._written.summary()
        return OutputResult(**summaries, frames=self._frames, **self._timing())

    @abstractmethod
    def _take(self, frame: Frame) -> None: ...

    @abstractmethod
    def _timing(self) -> dict[str, Any]:
        """The fields of the result that tell of time."""

    def _put(self, data: bytes, part: str | None = None) -> None:
        """More of the output's only file, or else one whole `part` of it."""
        self._context.count_output(len(data))
        with writing_to_disk("The output"):
            if part is None:
                self._written.put(data)
            else:
                self._written.put_part(part, data)

    def _count_still(self) -> None:
        self._context.use("max_stills", 1, "The job makes too many stills and tiles")

    def _encoded(self, pixels: NDArray[Any], mark: str = "") -> bytes:
        """Return a picture's file. It has no profile, which every viewer takes for sRGB.

        `mark` goes into its XMP metadata, as the name of the program that made it.
        """
        format, file = self._plan.format, io.BytesIO()
        if pixels.shape[2] == 4 and pixels[..., 3].min() == 255:
            pixels = pixels[..., :3]
        options: dict[str, Any] = {"quality": self._plan.target.spec.quality or format.default_quality}
        if mark:
            options |= {"xmp": _XMP.format(mark).encode(), "pnginfo": PngImagePlugin.PngInfo()}
            options["pnginfo"].add_itxt("XML:com.adobe.xmp", _XMP.format(mark))
        if self._plan.location:
            options["exif"] = _exif_of(*self._plan.location)
        Image.fromarray(pixels).save(file, format.image_type, **options)
        return file.getvalue()


def _exif_of(latitude: float, longitude: float) -> bytes:
    exif, gps = Image.Exif(), ExifTags.GPS
    exif[ExifTags.IFD.GPSInfo] = {
        gps.GPSLatitudeRef: "NS"[latitude < 0],
        gps.GPSLatitude: _sexagesimal(latitude),
        gps.GPSLongitudeRef: "EW"[longitude < 0],
        gps.GPSLongitude: _sexagesimal(longitude),
    }
    return exif.tobytes()


def _sexagesimal(degrees: float) -> tuple[float, float, float]:
    minutes, seconds = divmod(round(abs(degrees) * 3600, 4), 60)
    return *divmod(minutes, 60), round(seconds, 4)
