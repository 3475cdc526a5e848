"""The options of each video encoder."""

from __future__ import annotations

from framescale.media.catalog import CODECS, SPEED_PRESETS
from framescale.media.picture.color import HDR_TRANSFERS
from framescale.media.picture.hdr import LightLevels
from framescale.media.planning import Rendition

Options = dict[str, str]

# From ultrafast to placebo.
_AV1_PRESETS = dict(zip(SPEED_PRESETS, (12, 11, 10, 9, 9, 8, 6, 4, 2, 0), strict=True))
_VP9_SPEEDS = dict(zip(SPEED_PRESETS, (8, 7, 6, 5, 5, 4, 2, 1, 0, 0), strict=True))
_ONLY_FORCED_KEYS = 1 << 20
"""A distance between key frames so long that the encoder adds none of its own."""


def kept_levels(rendition: Rendition) -> LightLevels:
    return rendition.levels if rendition.target.color.transfer in HDR_TRANSFERS else LightLevels()


def encoder_options(rendition: Rendition, threads: int) -> Options:
    target = rendition.target
    options = _rate_control(rendition)
    if target.pixels.subsampling != (1, 1):
        options["chroma_sample_location"] = target.siting
    if target.fields and target.codec in ("h264", "prores"):
        options["flags"] = "+ildct+ilme"
    specific = {"h264": _x264, "hevc": _x265, "av1": _svt_av1, "vp9": _vp9, "prores": _prores, "ffv1": _ffv1}
    if target.codec in specific:
        options |= specific[target.codec](rendition, threads)
    return options


def _rate_control(rendition: Rendition) -> Options:
    spec, name = rendition.target.spec, rendition.target.codec
    crf = CODECS[name].default_crf if spec.crf is None and spec.bitrate is None else spec.crf
    options = {}
    if crf is not None:
        options["crf"] = f"{crf:g}" if name in ("h264", "hevc") else str(round(crf))
    if spec.bitrate and (crf is None or name == "vp9"):  # To libvpx, a bitrate beside a crf is the ceiling.
        options["b"] = str(round(spec.bitrate))
    elif spec.bitrate:
        options |= {
            "maxrate": str(round(spec.bitrate)),
            "bufsize": str(min(round(2 * spec.bitrate), 2**31 - 1)),
        }
    return options


def _preset(rendition: Rendition) -> str:
    usual = "veryfast" if rendition.job.low_latency else CODECS[rendition.target.codec].default_preset
    return rendition.target.spec.preset or usual or ""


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
    levels = kept_levels(rendition)
    if levels.mastering:
        parameters[display] = _display(levels, 50000, 10000, 0)
    if levels.content:
        parameters[content] = "{},{}".format(*levels.content)
    options = {"preset": _preset(rendition)}
    if rendition.key_interval:
        options["forced-idr"] = "1"
        parameters |= {"scenecut": "0", "keyint": str(_ONLY_FORCED_KEYS), "open-gop": "0"}
    if rendition.job.low_latency:
        options["tune"] = "zerolatency"
    return options


def _x264(rendition: Rendition, threads: int) -> Options:
    # Timestamps still pass through. Without this, the stream would state our clock's rate as its frame rate.
    parameters = {"force-cfr": "1"}
    options = _x26x(rendition, parameters, "mastering-display", "cll")
    # x264's own choice, but from the CPUs that the job may use.
    options["threads"] = str(threads if rendition.job.low_latency else threads * 3 // 2)
    return options | {"x264-params": _joined(parameters)}


def _x265(rendition: Rendition, threads: int) -> Options:
    parameters = {"log-level": "none", "pools": str(threads)}
    options = _x26x(rendition, parameters, "master-display", "max-cll")
    return options | {"threads": "0", "x265-params": _joined(parameters)}


def _svt_av1(rendition: Rendition, threads: int) -> Options:
    preset, levels = _preset(rendition), kept_levels(rendition)
    parameters = {"lp": str(min(threads, 6))}
    if levels.mastering:
        parameters["mastering-display"] = _display(levels, 1, 1, 4)
    if levels.content:
        parameters["content-light"] = "{},{}".format(*levels.content)
    if rendition.key_interval:
        parameters |= {"scd": "0", "irefresh-type": "2"}
        if rendition.target.spec.crf is not None or not rendition.target.spec.bitrate:
            parameters["keyint"] = "-1"
    if rendition.job.low_latency:
        parameters |= {"pred-struct": "1", "lookahead": "0"}
    return {"preset": str(_AV1_PRESETS.get(preset, preset)), "svtav1-params": _joined(parameters)}


def _vp9(rendition: Rendition, threads: int) -> Options:
    speed = _VP9_SPEEDS[_preset(rendition)]
    realtime = speed > 5 or rendition.job.low_latency
    options = {"deadline": "realtime" if realtime else "good", "cpu-used": str(speed), "row-mt": "1"}
    if rendition.job.low_latency:
        options["lag-in-frames"] = "0"
    if rendition.key_interval:
        options |= {"g": str(_ONLY_FORCED_KEYS), "keyint_min": str(_ONLY_FORCED_KEYS)}
    return options


def _prores(rendition: Rendition, threads: int) -> Options:
    usual = "4444" if rendition.target.pixels.subsampling == (1, 1) else "hq"
    return {"profile": rendition.target.spec.preset or usual, "vendor": "apl0"}


def _ffv1(rendition: Rendition, threads: int) -> Options:
    sliced = {"level": "3"} if min(rendition.target.size) >= 16 else {}
    return {"g": "1", **sliced}
