"""The options of each video encoder."""

import math
from dataclasses import dataclass
from fractions import Fraction

from framescale.catalog.codecs import SPEED_PRESETS
from framescale.media.model.hdr import LightLevels, light_levels
from framescale.media.output.rate_control import BUFFER_SECONDS
from framescale.media.plan import Rendition

Options = dict[str, str]

# From ultrafast to placebo.
_AV1_PRESETS = dict(zip(SPEED_PRESETS, (12, 11, 10, 9, 9, 8, 6, 4, 2, 0), strict=True))
_VP9_SPEEDS = dict(zip(SPEED_PRESETS, (8, 7, 6, 5, 5, 4, 2, 1, 0, 0), strict=True))
_ONLY_FORCED_KEYS = 1 << 20
"""A distance between key frames so long that the encoder adds none of its own."""
_MAX_AV1_RATE, _MAX_AV1_BITRATE = Fraction(240), 100_000_000
_SMALLEST_AV1_SIDE_WITH_RATE_CONTROL = 64


@dataclass(frozen=True)
class RateTarget:
    """How one encoder is to spend the bitrate."""

    fps: float
    """Each frame gets the bitrate divided by this."""
    headroom: float = 1.0
    """The part of a ceiling's buffer that is free at the start."""
    backoff: float = 1.0
    """A further divisor, by as much as the encoder has been found to overshoot what it is told."""
    constant: bool = False
    """Whether libvpx keeps a ceiling as a constant rate."""


def follows_timestamps(rendition: Rendition) -> bool:
    """Whether the VBV goes by timestamps. Only x264 can do that, and it costs a frame of delay."""
    spec = rendition.target.spec
    return (
        rendition.target.codec == "h264"
        and None not in (spec.crf, spec.bitrate)
        and not rendition.job.low_latency
    )


def lacks_rate_control(rendition: Rendition) -> bool:
    target = rendition.target
    return target.codec == "av1" and min(target.size) < _SMALLEST_AV1_SIDE_WITH_RATE_CONTROL


def frame_rate(rendition: Rendition, rate_target: RateTarget | None) -> Fraction:
    """What the encoder is told. Without `rate_target`, it is the rate that sets the stream's level."""
    peak = rendition.rates.peak
    if rendition.target.codec == "av1":  # Each key frame repeats the level, so only the bitrate may vary.
        return min(max(peak, Fraction(1)), _MAX_AV1_RATE)
    if not rendition.container.timestamps:
        return rendition.rates.mean
    if rate_target is None or follows_timestamps(rendition):
        return peak
    return Fraction(rate_target.fps * rate_target.backoff).limit_denominator(1001)


def _kept_levels(rendition: Rendition) -> LightLevels:
    return light_levels(rendition.side_data) if rendition.target.is_hdr else LightLevels()


def encoder_options(rendition: Rendition, threads: int, rate_target: RateTarget | None) -> Options:
    """Without `rate_target`, they are those of a constant rate at the peak, which describe the stream."""
    target = rendition.target
    options = {}
    if target.pixels.subsampling != (1, 1):
        options["chroma_sample_location"] = target.siting
    if target.interlaced and target.codec in ("h264", "prores"):
        options["flags"] = "+ildct+ilme"
    specific = {"h264": _x264, "hevc": _x265, "av1": _svt_av1, "vp9": _vp9, "prores": _prores, "ffv1": _ffv1}
    if target.codec in specific:
        options |= specific[target.codec](rendition, threads)
    if target.codec == "h264" and not (rate_target and follows_timestamps(rendition)):
        # Timestamps still pass through. Without this, the stream would state our clock as its frame rate.
        options["x264-params"] += ":force-cfr=1"
    if target.codec == "av1" and target.spec.bitrate:
        options["svtav1-params"] += ":" + _joined(_av1_rate_control(rendition, rate_target))
        return options
    return options | _rate_control(rendition, rate_target)


def _rate_control(rendition: Rendition, rate_target: RateTarget | None) -> Options:
    spec, name = rendition.target.spec, rendition.target.codec
    crf = rendition.crf
    if rate_target and rate_target.constant and crf is not None and spec.bitrate:
        return {
            **dict.fromkeys(("b", "minrate", "maxrate"), str(round(spec.bitrate))),
            **_buffer(spec.bitrate, rate_target),
            "lag-in-frames": "0",
            "qmin": str(round(0.75 * crf)),  # At a crf, the frames that others refer to are finer too.
            "max-intra-rate": str(round(max(50 * rate_target.fps, 100))),  # Half a second, in % of a frame.
        }
    options = {}
    if crf is not None:
        options["crf"] = f"{crf:g}" if name in ("h264", "hevc") else str(round(crf))
    if spec.bitrate and (crf is None or name == "vp9"):  # To libvpx, a bitrate beside a crf is the ceiling.
        options["b"] = str(round(spec.bitrate))
    elif spec.bitrate:
        options |= {"maxrate": str(round(spec.bitrate)), **_buffer(spec.bitrate, rate_target)}
    return options


def _buffer(bitrate: float, rate_target: RateTarget | None) -> Options:
    size = min(round(BUFFER_SECONDS * bitrate), 2**31 - 1)
    options = {"bufsize": str(size)}
    if rate_target and rate_target.headroom < 0.9:
        options["rc_init_occupancy"] = str(round(max(rate_target.headroom, 0.1) * size))
    return options


def _av1_rate_control(rendition: Rendition, rate_target: RateTarget | None) -> Options:
    spec, (width, height) = rendition.target.spec, rendition.target.size
    rate = frame_rate(rendition, rate_target)
    bits_a_frame = (spec.bitrate or 0) / (
        rate_target.fps * rate_target.backoff if rate_target else float(rate)
    )
    if (
        spec.crf is not None
        and rate_target
        and not (rendition.job.low_latency or lacks_rate_control(rendition))
    ):
        # SVT-AV1 caps a fixed number of frames, which at a low rate outlast the buffer.
        bits_a_frame *= min(rate_target.fps / 10, 1)
    kilobits = str(max(round(min(bits_a_frame * rate, _MAX_AV1_BITRATE) / 1000), 1))
    if lacks_rate_control(rendition):
        # Roughly: a bit for each pixel at 20, and half as many for each 10 more.
        crf = 20 - 10 * math.log2(bits_a_frame / (width * height))
        return {"rc": "0", "crf": str(round(min(max(crf, spec.crf or 1), 63)))}
    if rendition.job.low_latency:  # Only the constant rate works without looking ahead.
        return {"rc": "2", "tbr": kilobits, "min-qp": str(min(round(spec.crf or 1), 62))}
    if spec.crf is not None:
        crf = min(spec.crf + 10 * math.log2(max(rate_target.backoff, 1) if rate_target else 1), 63)
        return {"rc": "0", "crf": str(round(crf)), "mbr": kilobits, "mbr-overshoot-pct": "0"}
    if not rendition.key_interval:
        return {"rc": "1", "tbr": kilobits}
    # SVT-AV1 budgets for GOPs of this length, and each forced key frame begins a new one.
    longest = math.ceil(rendition.key_interval * rendition.rates.peak * 1.12) + 2
    return {"rc": "1", "tbr": kilobits, "keyint": str(longest)}


def _joined(parameters: Options) -> str:
    return ":".join(f"{name}={value}" for name, value in parameters.items())


def _display(levels: LightLevels, chromaticity: float, luminance: float, digits: int) -> str:
    assert levels.mastering
    rx, ry, gx, gy, bx, by, wx, wy = (
        f"{v * chromaticity:.{digits}f}" for v in levels.mastering.chromaticities
    )
    high, low = (
        f"{v * luminance:.{digits}f}" for v in (levels.mastering.brightest, levels.mastering.darkest)
    )
    return f"G({gx},{gy})B({bx},{by})R({rx},{ry})WP({wx},{wy})L({high},{low})"


def _x26x(rendition: Rendition, parameters: Options, display: str, content: str) -> Options:
    """What x264 and x265 share. Adds to `parameters`, where they name the HDR metadata differently."""
    parameters |= rendition.tuning.parameters
    levels = _kept_levels(rendition)
    if levels.mastering:
        parameters[display] = _display(levels, 50000, 10000, 0)
    if levels.content:
        parameters[content] = "{},{}".format(*levels.content)
    options = {"preset": rendition.tuning.preset}
    if rendition.key_interval:
        options["forced-idr"] = "1"
        parameters |= {"scenecut": "0", "keyint": str(_ONLY_FORCED_KEYS), "open-gop": "0"}
    if rendition.job.low_latency:
        options["tune"] = "zerolatency"
    return options


def _x264(rendition: Rendition, threads: int) -> Options:
    # x264's macroblock tree for AVX-512 reads uninitialised memory, so that runs differ in their bytes.
    parameters = {"log": "-1", "cpu-independent": "1"}
    options = _x26x(rendition, parameters, "mastering-display", "cll")
    # x264's own choice, but from the CPUs that the job may use.
    options["threads"] = str(threads if rendition.job.low_latency else threads * 3 // 2)
    return options | {"x264-params": _joined(parameters)}


def _x265(rendition: Rendition, threads: int) -> Options:
    parameters = {"log-level": "none", "pools": str(threads)}
    if rendition.target.size[0] <= 48:  # x265's SIMD cutree writes past the end of a shorter row.
        parameters["cutree"] = "0"
    options = _x26x(rendition, parameters, "master-display", "max-cll")
    return options | {"threads": "0", "x265-params": _joined(parameters)}


def _svt_av1(rendition: Rendition, threads: int) -> Options:
    preset, levels = rendition.tuning.preset, _kept_levels(rendition)
    parameters = {"lp": str(min(threads, 6))}
    if levels.mastering:
        parameters["mastering-display"] = _display(levels, 1, 1, 4)
    if levels.content:
        parameters["content-light"] = "{},{}".format(*levels.content)
    if rendition.key_interval:
        parameters |= {"scd": "0", "irefresh-type": "2", "keyint": "-1"}
    if rendition.job.low_latency:
        parameters |= {"pred-struct": "1", "lookahead": "0"}
    return {"preset": str(_AV1_PRESETS.get(preset, preset)), "svtav1-params": _joined(parameters)}


def _vp9(rendition: Rendition, threads: int) -> Options:
    speed = _VP9_SPEEDS[rendition.tuning.preset]
    realtime = speed > 5 or rendition.job.low_latency
    options = {"deadline": "realtime" if realtime else "good", "cpu-used": str(speed), "row-mt": "1"}
    if rendition.job.low_latency:
        options["lag-in-frames"] = "0"
    if rendition.key_interval:
        options |= {"g": str(_ONLY_FORCED_KEYS), "keyint_min": str(_ONLY_FORCED_KEYS)}
    return options


def _prores(rendition: Rendition, threads: int) -> Options:
    return {"profile": rendition.target.prores_profile, "vendor": "apl0"}


def _ffv1(rendition: Rendition, threads: int) -> Options:
    sliced = {"level": "3"} if min(rendition.target.size) >= 16 else {}
    return {"g": "1", **sliced}
