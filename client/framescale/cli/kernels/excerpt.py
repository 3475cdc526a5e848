"""A few frames of a video as a viewer meets them: upright, deinterlaced, square-pixelled, tone-mapped."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from framescale import media
from framescale.engine import Scaler
from framescale.engine.arguments import Planes
from framescale.media.libav.color_tags import UNKNOWN, implied_matrix

# Red's and blue's shares in luma; every other matrix is close to BT.601's.
_SHARES = {"bt709": (0.2126, 0.0722), "bt2020nc": (0.2627, 0.0593), "smpte240m": (0.212, 0.087)}
_BT601 = (0.299, 0.114)
_FRAME_MARK = b"FRAME\n"


@dataclass(frozen=True)
class Excerpt:
    size: tuple[int, int]
    frames: Sequence[Planes]  # yuv420p
    times: Sequence[float]
    color: media.Color

    def most_detailed(self) -> int:
        detail = [np.abs(np.diff(frame[0].astype(np.int16))).mean() for frame in self.frames]
        return int(np.argmax(detail))

    def to_rgb(self, planes: Planes) -> NDArray[np.uint8]:
        """A yuv420p frame in this video's colours, of any size."""
        size = planes[0].shape[1], planes[0].shape[0]
        full = Scaler(size, size, pix_fmt="yuv420p", out_pix_fmt="yuv444p", kernel="bicubic").scale(planes)
        black, luma_range, chroma_range = (
            (0, 255, 255) if self.color.range in ("pc", "full") else (16, 219, 224)
        )
        y = (full[0] - np.float32(black)) * (255 / luma_range)
        u, v = ((plane - np.float32(128)) * (255 / chroma_range) for plane in full[1:])
        kr, kb = _SHARES.get(self.color.matrix, _BT601)
        red, blue = y + 2 * (1 - kr) * v, y + 2 * (1 - kb) * u
        green = (y - kr * red - kb * blue) / (1 - kr - kb)
        return np.asarray(np.dstack([red, green, blue]).round().clip(0, 255), dtype=np.uint8)


def read_excerpt(path: str, source: media.Description, count: int, start: float | None) -> Excerpt:
    """Up to `count` frames, evenly spread from `start` to the end; raises `MediaError`."""
    begin = start or 0.0
    span = (source.duration or 0) - begin
    offset = 0.5 if start is None else 0.0
    times = [begin + span * (index + offset) / count for index in range(count)] if span > 0 else [begin]
    found: dict[float, tuple[media.OutputPlan, Planes]] = {}
    for time in times:
        try:
            plan, planes = _frame_at(path, time, source.video.hdr is not None)
        except media.MediaError:
            # The picture may end before the sound does, or before the file says.
            if found:
                break
            if time == begin:
                raise
            found[begin] = _frame_at(path, begin, source.video.hdr is not None)
            break
        if all(planes[0].shape == other[0].shape for _, other in found.values()):
            found[time] = plan, planes
    plan = next(iter(found.values()))[0]
    size = plan.width, plan.height
    subsample = Scaler(size, size, pix_fmt="yuv444p", out_pix_fmt="yuv420p")
    color = plan.color
    if color.matrix == UNKNOWN:
        color = replace(color, matrix=implied_matrix((source.video.width, source.video.height)))
    return Excerpt(size, [subsample.scale(planes) for _, planes in found.values()], list(found), color)


def _frame_at(path: str, time: float, tonemap: bool) -> tuple[media.OutputPlan, Planes]:
    # 4:4:4 holds any size, so that an odd side is not resampled on the way.
    output = media.OutputSpec(size="100%", format="y4m", pix_fmt="yuv444p", audio="none", streamed=True)
    spec = media.JobSpec(outputs=(output,), start=time or None, tonemap=tonemap)
    data = bytearray()
    with closing(media.run(spec, path)) as events:
        for event in events:
            if isinstance(event, media.Accepted):
                plan = event.outputs[0]
            elif isinstance(event, media.Chunk):
                data += event.data
                mark, length = data.find(_FRAME_MARK), 3 * plan.height * plan.width
                if mark >= 0 and len(data) >= mark + len(_FRAME_MARK) + length:
                    samples = np.frombuffer(data, np.uint8, length, mark + len(_FRAME_MARK))
                    return plan, tuple(samples.reshape(3, plan.height, plan.width))
    raise media.MediaError(media.Reason.INVALID_OPTION, f"The video has no frame from {time:g} seconds on.")
