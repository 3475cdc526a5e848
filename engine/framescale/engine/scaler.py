"""`Scaler`: a `Converter` that keeps the colours, set up by plain arguments."""

from collections.abc import Sequence

from framescale.engine.arguments import check_same_colors, checked_size
from framescale.engine.converter import Converter
from framescale.engine.filter_options import Filtering
from framescale.engine.formats import PixelFormat, pixel_format
from framescale.engine.frame_format import Color, FrameFormat
from framescale.engine.geometry import Placement
from framescale.engine.kernels import Kernel


class Scaler(Converter):
    """Scales frames of one size and format to another. Sizes are `(width, height)`.

    Integer results are within one code value of exact arithmetic, and the same on every CPU and for
    every thread count. Several threads may call `scale` at once; it runs without the GIL.

    Args:
        pix_fmt: FFmpeg's name for the input's format; see `PIXEL_FORMATS`.
        out_pix_fmt: another depth, subsampling or layout of the same colours, YUV and gray or RGB.
        crop: `(x, y, width, height)` of the part to scale, in source pixels; may be fractional.
        siting: where the input's chroma sits: `left`, `center`, `topleft`, `top`, `bottomleft`, `bottom`.
        out_siting: the same for the output; by default the input's.
        full_range: whether YUV and gray span all code values. It matters for depth and linear light.
        interlaced: scale even and odd rows separately, as two fields.

    The rest are those of `Filtering` and `Converter`. With `out`, `scale` allocates no memory.
    """

    def __init__(
        self,
        src_size: Sequence[int],
        dst_size: Sequence[int],
        pix_fmt: str | PixelFormat = "yuv420p",
        kernel: str | Kernel = "lanczos3",
        threads: int = 1,
        *,
        out_pix_fmt: str | PixelFormat | None = None,
        chroma_kernel: str | Kernel | None = None,
        boundary: str = "symmetric",
        grid: str = "center",
        crop: Sequence[float] | None = None,
        siting: str = "left",
        out_siting: str | None = None,
        full_range: bool = False,
        interlaced: bool = False,
        linear_light: bool = False,
        anti_ringing: bool = False,
        dither: bool = True,
        max_taps: int | None = None,
        backend: str | None = None,
    ) -> None:
        self.src_size, self.dst_size = checked_size(src_size, "source"), checked_size(dst_size, "output")
        source, target = pixel_format(pix_fmt), pixel_format(out_pix_fmt or pix_fmt)
        self.pix_fmt, self.out_pix_fmt = source.name, target.name
        check_same_colors(source, target)
        color = Color("pc" if full_range or source.name.startswith("yuvj") else "tv")
        super().__init__(
            FrameFormat(self.src_size, source, color=color, siting=siting),
            FrameFormat(
                self.dst_size, target, color=color, siting=out_siting or siting, interlaced=interlaced
            ),
            Filtering(
                kernel=kernel,
                chroma_kernel=chroma_kernel,
                boundary=boundary,
                grid=grid,
                linear_light=linear_light,
                anti_ringing=anti_ringing,
                dither=dither,
                flatten_alpha=False,
                max_taps=max_taps,
            ),
            Placement(crop),
            threads=threads,
            backend=backend,
        )

    def __repr__(self) -> str:
        source, target = ("x".join(map(str, size)) for size in (self.src_size, self.dst_size))
        return f"<Scaler {source} {self.pix_fmt} to {target} {self.out_pix_fmt}, {self.backend}>"

    scale = Converter.convert
