"""Every kernel that has a name: how it is built, what it takes, and what it is good for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from framescale.engine.kernels import polynomials, windows
from framescale.engine.kernels.boxes import Area, Nearest, box
from framescale.engine.kernels.kernel import Kernel
from framescale.engine.kernels.optimal import Optimal
from framescale.engine.kernels.polynomials import Piecewise
from framescale.engine.kernels.sinc import Sinc
from framescale.engine.kernels.two_step import TwoStep, quasi


@dataclass(frozen=True)
class Number:
    """A parameter from `low` to `high`; `high` itself is left out where `below` is set."""

    key: str
    default: float | None
    low: float
    high: float
    below: bool = False

    @property
    def allowed(self) -> str:
        return f"from {self.low:g} to {'below ' * self.below}{self.high:g}"

    @property
    def summary(self) -> str:
        return f"{self.key} {self.allowed}" + (
            "" if self.default is None else f" (default {self.default:.4g})"
        )


@dataclass(frozen=True)
class Choice:
    key: str
    default: str | None
    choices: tuple[str, ...]

    @property
    def allowed(self) -> str:
        return "one of " + ", ".join(self.choices)

    @property
    def summary(self) -> str:
        return f"{self.key} {self.allowed}" + ("" if self.default is None else f" (default {self.default})")


@dataclass(frozen=True)
class Entry:
    """`build` takes the kernel's full name and its parameters. The properties are those of the defaults.

    Enlarging keeps polynomials of a degree below `order`, and the samples themselves if it `interpolates`.
    """

    name: str
    build: Callable[..., Kernel]
    order: float
    interpolates: bool
    use: str
    parameters: tuple[Number | Choice, ...] = ()


SAID_PRESETS = {
    "lanczos2": (0.414, 0.61),
    "lanczos3": (0.284, 0.64),
    "lanczos4": (0.212, 0.65),
    "lanczos5": (0.170, 0.65),
    "blackman-harris": (0.411, 0.23),
    "bspline3": (0.310, 0.0),
    "mitchell": (0.550, 0.32),
}
PLAYERS = ("bilinear", "bicubic", "mitchell", "lanczos2", "lanczos3", "lanczos4", "spline16", "spline36")


def _direct(make: Callable[..., Piecewise | windows.WindowedSinc], *fixed: float) -> Callable[..., Kernel]:
    def build(name: str, **parameters: float) -> Kernel:
        function = make(*fixed, **parameters)
        return Kernel(function, function.radius, name)

    return build


def _two_step(degree: int, *derivatives: float) -> Callable[[str], Kernel]:
    return lambda name: TwoStep.interpolating(polynomials.moms(degree, *derivatives), name)


def _said(name: str, chi: float | None, eta: float | None, like: str | None) -> Kernel:
    if like and (chi is not None or eta is not None):
        raise ValueError("The kernel said takes either like, or chi and eta, but not both.")
    preset = SAID_PRESETS[like or "lanczos3"]
    chi, eta = preset[0] if chi is None else chi, preset[1] if eta is None else eta
    if chi > 10 * (2 - eta):
        raise ValueError(
            f"With eta={eta:g} the kernel said needs chi from 0.02 to 10 (2 - eta), not {chi:g}: "
            "beyond that it vanishes between samples."
        )
    return windows.Endless.of(windows.Said(chi, eta), name)


def _optimal(name: str, player: str, tilt: float) -> Kernel:
    entry = CATALOG[player]
    enlarger = entry.build(player, **{parameter.key: parameter.default for parameter in entry.parameters})
    return Optimal(windows.WindowedSinc(3), 3, name, player=enlarger, tilt=tilt)


_RADIUS = Number("radius", 3, 1, 32)
# fmt: off
CATALOG = {entry.name: entry for entry in (
    Entry("nearest", partial(Nearest, box, 0.5), 1, True,
          "Pixel art, masks and labels; aliases when shrinking"),
    Entry("area", partial(Area, box, 0.5), 1, True,
          "Averages whole pixels; no ringing"),
    Entry("bilinear", _direct(polynomials.linear), 2, True,
          "Fast and soft; no ringing"),
    Entry("bicubic", _direct(lambda a: polynomials.mitchell(0, -a)), 3, True,
          "Fast, little ringing; OpenCV has a=-0.75, libswscale a=-0.6", (Number("a", -0.5, -2, 0),)),
    Entry("mitchell", _direct(polynomials.mitchell), 2, False,
          "Enlarging text and cartoons: soft, with faint halos",
          (Number("b", 1 / 3, 0, 1), Number("c", 1 / 3, 0, 1))),
    Entry("quintic", _direct(polynomials.meijering, 5), 3, True,
          "A smoother bicubic, slightly more exact", (Number("a", 3 / 64, -0.25, 0.25),)),
    Entry("septic", _direct(polynomials.meijering, 7), 3, True,
          "Smoother again, slightly more exact than quintic", (Number("a", -71 / 83232, -0.01, 0.01),)),
    Entry("lanczos2", _direct(windows.WindowedSinc, 2), 1, True,
          "Much like bicubic"),
    Entry("lanczos3", _direct(windows.WindowedSinc, 3), 1, True,
          "The default: sharp, little aliasing, mild ringing"),
    Entry("lanczos4", _direct(windows.WindowedSinc, 4), 1, True,
          "Sharper than lanczos3, with one more ripple"),
    Entry("lanczos5", _direct(windows.WindowedSinc, 5), 1, True,
          "Fine textures without hard edges"),
    Entry("lanczos", _direct(lambda n: windows.WindowedSinc(n)), 1, True,
          "Lanczos with any radius", (Number("n", 3, 1, 32),)),
    Entry("hamming", _direct(partial(windows.CosineSinc, terms=windows.HAMMING)), 2, True,
          "Between bicubic and lanczos3; Pillow has radius=1", (_RADIUS,)),
    Entry("kaiser", _direct(windows.KaiserSinc), 1, True,
          "Tunable: a larger beta rings less and blurs more", (_RADIUS, Number("beta", 5, 0, 30))),
    Entry("blackman-harris", _direct(partial(windows.CosineSinc, terms=windows.BLACKMAN_HARRIS)), 2, True,
          "Soft, with almost nothing let through far above the band", (_RADIUS,)),
    Entry("sinc", partial(Sinc, np.sinc, 1), math.inf, True,
          "Band-limited data; slow, and edges ripple across the picture"),
    Entry("spline16", _direct(polynomials.natural_spline, 2), 2, True,
          "As in zimg; much like bicubic"),
    Entry("spline36", _direct(polynomials.natural_spline, 3), 2, True,
          "As in zimg; nearly as sharp as lanczos3, less ringing"),
    Entry("spline64", _direct(polynomials.natural_spline, 4), 2, True,
          "As in zimg; very close to spline36"),
    Entry("gaussian", lambda name, p: windows.Endless.of(windows.Gaussian(p), name), 1, False,
          "Blurs and never rings; a larger p is sharper", (Number("p", 3, 0.1, 100),)),
    Entry("bspline2", _two_step(2), 3, True,
          "Warping from 3x3 samples"),
    Entry("bspline3", _two_step(3), 4, True,
          "Smooth gradients and measurements; SciPy's order=3"),
    Entry("bspline5", _two_step(5), 6, True,
          "Repeated resampling; SciPy's order=5"),
    Entry("bspline7", _two_step(7), 8, True,
          "Smooth data; edges ring"),
    Entry("bspline9", _two_step(9), 10, True,
          "Smooth data; edges ring further"),
    Entry("bspline11", _two_step(11), 12, True,
          "The spline closest to sinc"),
    Entry("omoms3", _two_step(3, 1 / 42), 4, True,
          "More exact than bspline3 at the same cost in a warp"),
    Entry("omoms5", _two_step(5, 1 / 33, 1 / 7920), 6, True,
          "More exact than bspline5 at the same cost in a warp"),
    Entry("omoms7", _two_step(7, 1 / 30, 1 / 4680, 1 / 3603600), 8, True,
          "More exact than bspline7 at the same cost in a warp"),
    Entry("schaum3", _direct(polynomials.moms, 3, -1 / 6), 4, True,
          "Lagrange's cubic: order 4 with short taps"),
    Entry("schaum5", _direct(polynomials.moms, 5, -1 / 4, 1 / 30), 6, True,
          "Lagrange's quintic: order 6 with short taps"),
    Entry("dodgson", _direct(polynomials.dodgson), 2, True,
          "Sharper than bilinear, narrower than bicubic"),
    Entry("said", _said, 1, True,
          "Tune by eye: a larger chi rings less; like= starts from a known kernel",
          (Number("chi", None, 0.02, 10), Number("eta", None, 0, 2, below=True),
           Choice("like", None, tuple(SAID_PRESETS)))),
    Entry("quasi1", partial(quasi, 1), 1, False,
          "A few warps from 2x2 samples; many make it ring"),
    Entry("quasi2", partial(quasi, 2), 1, False,
          "Repeated warps of photographs from 3x3 samples"),
    Entry("quasi3", partial(quasi, 3), 1, False,
          "Rotation, stabilisation and repeated resampling of photographs"),
    Entry("optimal", _optimal, 1, True,
          "Renditions that a player enlarges again; tilt=0.25 before lossy encoding",
          (Choice("player", "bicubic", PLAYERS), Number("tilt", 0, 0, 1))),
)}
# fmt: on
