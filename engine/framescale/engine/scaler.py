"""`Scaler`: a `Converter` that is set up by plain arguments."""

from collections.abc import Sequence

from framescale.engine.arguments import checked_size
from framescale.engine.color import check_color
from framescale.engine.converter import Converter
from framescale.engine.filter_options import Filtering
from framescale.engine.formats import PixelFormat, pixel_format
from framescale.engine.frame_format import UNKNOWN, Color, FrameFormat, matrix_by_lines
from framescale.engine.geometry import Placement
from framescale.engine.kernels import Kernel


class Scaler(Converter):
    """Scales frames of one size and format to another. Sizes are `(width, height)`.

    Integer results are within one code value of exact arithmetic, and the same on every CPU and for
    every thread count. Several threads may call `scale` at once; it runs without the GIL.

    Args:
        pix_fmt: FFmpeg's name for the input's format; see `PIXEL_FORMATS`.
        out_pix_fmt: the output's; by default the input's, as for every `out_` argument.
        crop: `(x, y, width, height)` of the part to scale, in source pixels; may be fractional.
        siting: where the input's chroma sits: `left`, `center`, `topleft`, `top`, `bottomleft`, `bottom`.
        full_range: whether YUV and gray span all code values.
        matrix, primaries, transfer: FFmpeg's names. YUV with no matrix has `smpte170m` up to 576 lines, and
            `bt709` above. From `smpte2084` or `arib-std-b67` to an SDR transfer is tone mapping.
        peak_nits: the brightest light of a PQ input, which tone mapping brings to the output's white.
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
        out_full_range: bool | None = None,
        matrix: str | None = None,
        out_matrix: str | None = None,
        primaries: str | None = None,
        out_primaries: str | None = None,
        transfer: str | None = None,
        out_transfer: str | None = None,
        peak_nits: float = 1000.0,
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
        full_range = full_range or source.name.startswith("yuvj")
        if out_full_range is None:
            out_full_range = full_range or target.name.startswith("yuvj")
        if source.family != "rgb":
            matrix = matrix or matrix_by_lines(self.src_size)
        out_matrix = out_matrix or (matrix != "gbr" and matrix) or matrix_by_lines(self.dst_size)
        color = _color(full_range, matrix, primaries, transfer)
        out_color = _color(out_full_range, out_matrix, out_primaries, out_transfer)
        super().__init__(
            FrameFormat(self.src_size, source, color=color, siting=siting, peak_nits=peak_nits),
            FrameFormat(
                self.dst_size, target, color=out_color, siting=out_siting or siting, interlaced=interlaced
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


def _color(full_range: bool, *tags: str | None) -> Color:
    return check_color(Color("pc" if full_range else "tv", *(tag or UNKNOWN for tag in tags)))
