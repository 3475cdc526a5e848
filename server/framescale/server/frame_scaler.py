"""What ScaleFrames does to each frame: a checked spec, and a scaler for each size of frame."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from framescale import engine, media
from framescale.engine.levels import levels_of
from framescale.media.model.size import MAX_SIDE
from framescale.media.plan import geometry
from framescale.server import translation
from framescale.server.refusals import Reason, Refusal, refuse_unknown_options
from framescale.v1 import pieces
from framescale.v1.frames_pb2 import FramesAccepted, FrameSpec, PixelLayout

_SAMPLE_TYPES = {dtype.name: number for number, dtype in pieces.SAMPLE_TYPES.items()}
_ONLY_FOR_FRAMES = ("siting", "full_range", "interlaced")


class StreamSpec:
    """A `FrameSpec`, checked as far as it can be without a frame."""

    def __init__(self, spec: FrameSpec, limits: media.Limits) -> None:
        refuse_unknown_options(spec)
        options = translation.options(spec)
        self.limits = limits
        self.engine_options = {name: options.pop(name) for name in _ONLY_FOR_FRAMES if name in options}
        with _refusing(limits):
            source = engine.pixel_format(options.pop("pix_fmt", "yuv420p"))
            self.source, self.target = source, engine.pixel_format(options.pop("out_pix_fmt", source))
        if (source.family == "rgb") != (self.target.family == "rgb"):
            raise Refusal(
                Reason.INVALID_OPTION,
                f"Frames are not converted between RGB and YUV or gray, so {source.name} cannot become "
                f"{self.target.name}; convert them before or after scaling.",
            )
        self.output = media.OutputSpec(**{"size": "", **options})
        self.full_range = spec.full_range or source.name.startswith("yuvj")
        across, down = self.target.subsampling
        self._step = (across, down * (2 if spec.interlaced else 1))
        self.accepted = FramesAccepted(input=_described(source), output=_described(self.target))
        self.layout, self.out_layout = map(pieces.Layout.of, (self.accepted.input, self.accepted.output))

    def lay_out(self, size: geometry.Pair, number: int) -> geometry.Layout:
        """Where frame `number`, which has this size, lands in its answer."""
        width, height = size
        if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
            raise Refusal(
                Reason.FRAME_SIZE_MISMATCH,
                f"Frame {number} is said to be {width}x{height}; its first piece must give sides of 1 to "
                f"{MAX_SIDE} pixels.",
            )
        self.limits.check("max_input_pixels", width * height, f"Frame {number} is {width}x{height}")
        try:
            layout = geometry.lay_out(self.output, size, self._step)
        except media.MediaError:
            # No encoder insists on even sides here, so odd ones that were asked for are given.
            layout = geometry.lay_out(self.output, size)
            left, top = (edge // unit * unit for edge, unit in zip(layout.offset, self._step, strict=True))
            layout = replace(layout, offset=(left, top))
        width, height = layout.frame
        self.limits.check(
            "max_output_pixels", width * height, f"Frame {number} would become {width}x{height}"
        )
        return layout


class FrameScaler:
    """Answers frames of one size. Several threads may use it at once."""

    def __init__(self, spec: StreamSpec, size: geometry.Pair, layout: geometry.Layout) -> None:
        self.size = size
        self._spec = spec
        self._layout = layout
        output = spec.output
        with _refusing(spec.limits):
            self._scaler = engine.Scaler(
                size,
                layout.picture,
                spec.source,
                output.kernel,
                out_pix_fmt=spec.target,
                chroma_kernel=output.chroma_kernel,
                boundary=output.boundary,
                grid=output.grid,
                crop=layout.crop(size),
                linear_light=output.linear_light,
                anti_ringing=output.anti_ringing,
                max_taps=spec.limits.max_taps,
                **spec.engine_options,
            )

    def answer(self, frame: pieces.WholeFrame) -> list[bytes]:
        """The scaled frame, as serialised responses."""
        if self._layout.picture == self._layout.frame:
            return list(pieces.messages(self._scaler.scale(frame.planes), frame.pts))
        target, (left, top) = self._spec.target, self._layout.offset
        planes, picture = self._spec.out_layout.allocate(*self._layout.frame), []
        for index, (rows, columns, *_) in enumerate(target.plane_shapes(self._layout.picture)):
            planes[index][...] = [self._black(component) for component in target.planes[index]]
            across, down = target.plane_subsampling(index)
            picture.append(planes[index][top // down :, left // across :][:rows, :columns])
        self._scaler.scale(frame.planes, out=picture)
        return list(pieces.messages(planes, frame.pts))

    def _black(self, component: str) -> float:
        """With alpha the bars are transparent, as a video's are."""
        target = self._spec.target
        return levels_of(target, component, self._spec.full_range)[0] * (1 << target.shift)


def _described(pixels: engine.PixelFormat) -> PixelLayout:
    layout = PixelLayout(pix_fmt=pixels.name, sample_type=_SAMPLE_TYPES[pixels.dtype.name])
    for index, components in enumerate(pixels.planes):
        across, down = pixels.plane_subsampling(index)
        layout.planes.add(horizontal_subsampling=across, vertical_subsampling=down, channels=len(components))
    return layout


@contextmanager
def _refusing(limits: media.Limits) -> Iterator[None]:
    try:
        yield
    except engine.TooManyTaps:
        raise limits.exceeded("max_taps", "The kernel needs too many taps at this ratio") from None
    except ValueError as error:
        raise Refusal(Reason.INVALID_OPTION, str(error)) from None
