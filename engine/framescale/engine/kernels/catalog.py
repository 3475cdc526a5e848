"""Every kernel that has a name: how it is built, what it takes, and what it is good for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from framescale.engine.kernels import polynomials, quasi, windows
from framescale.engine.kernels.boxes import Area, Nearest, box
from framescale.engine.kernels.kernel import Kernel
from framescale.engine.kernels.ladder import Ladder
from framescale.engine.kernels.optimal import Optimal
from framescale.engine.kernels.polynomials import Piecewise
from framescale.engine.kernels.radial import Radial
from framescale.engine.kernels.radial_functions import Cardinal, GaussianCardinal, WindowedJinc
from framescale.engine.kernels.sinc import Sinc
from framescale.engine.kernels.two_step import TwoStep


@dataclass(frozen=True)
class Number:
    """A parameter from `low` to `high`; `high` itself is left out where `below` is set."""

    key: str
    default: float | None
    low: float
    high: float
    below: bool = False
    why: str = ""  # a sentence that follows a refusal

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


def _player(name: str) -> Kernel:
    entry = CATALOG[name]
    return entry.build(name, **{parameter.key: parameter.default for parameter in entry.parameters})


def _optimal(name: str, player: str, tilt: float) -> Kernel:
    return Optimal(windows.WindowedSinc(3), 3, name, player=_player(player), tilt=tilt)


def _designed(degree: int) -> tuple[Number, ...]:
    poles = (Number(key, None, -quasi.MOST_POLE, quasi.MOST_POLE) for key in quasi.POLE_KEYS)
    return *poles, *(Number(key, None, -quasi.MOST_TERM, quasi.MOST_TERM) for key in quasi.term_keys(degree))


def _cardinal(basis: str) -> Callable[..., Kernel]:
    return lambda name, epsilon=1.0: Radial.of(Cardinal(basis, epsilon), name)


def _epsilon(low: float, high: float) -> tuple[Number]:
    why = "A smaller one is too ill-conditioned, and with a larger one the picture sags between its samples."
    return (Number("epsilon", 1, low, high, why=why),)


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
          "The usual one: sharp, little aliasing, mild ringing"),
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
    Entry("dolph-chebyshev", _direct(windows.ChebyshevSinc), 1, True,
          "Like kaiser, set by how many dB down the window's side lobes lie",
          (_RADIUS, Number("attenuation", 50, 20, 150))),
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
    Entry("quasi1", partial(quasi.quasi, 1), 1, False,
          "A few warps from 2x2 samples; many make it ring", _designed(1)),
    Entry("quasi2", partial(quasi.quasi, 2), 1, False,
          "Repeated warps of photographs from 3x3 samples", _designed(2)),
    Entry("quasi3", partial(quasi.quasi, 3), 1, False,
          "Rotation, stabilisation and repeated resampling of photographs", _designed(3)),
    Entry("ewa-lanczos", partial(Radial.of, WindowedJinc()), 1, False,
          "Smooth diagonals, and warps that shrink; as in mpv and ImageMagick"),
    Entry("thin-plate", _cardinal("thin-plate"), 1, True,
          "The surface through the samples that bends least; much like bspline3"),
    Entry("multiquadric", _cardinal("multiquadric"), 1, True,
          "Smooth data; a smaller epsilon is closer to sinc", _epsilon(0.3, 10)),
    Entry("inverse-multiquadric", _cardinal("inverse-multiquadric"), 1, True,
          "A little softer than multiquadric", _epsilon(0.3, 2)),
    Entry("inverse-quadratic", _cardinal("inverse-quadratic"), 1, True,
          "Softer again", _epsilon(0.3, 1.1)),
    Entry("gaussian-rbf", lambda name, epsilon: windows.Endless.of(GaussianCardinal(epsilon), name), 1, True,
          "The one radial function that is separable, and so the fastest", _epsilon(0.5, 1.15)),
    Entry("ladder", lambda name: Ladder(windows.WindowedSinc(3), 3, name, player=_player("bicubic")), 1, True,
          "The fewest bits for a rendition that is encoded; the default for reducing video"),
    Entry("optimal", _optimal, 1, True,
          "The least error once a player has enlarged it again; for lossless renditions",
          (Choice("player", "bicubic", PLAYERS), Number("tilt", 0, 0, 1))),
)}
# fmt: on
