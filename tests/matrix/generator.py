"""Odd but legal inputs, each from a seed: starts, gaps, rates, layouts and changes midway."""

import random
from dataclasses import dataclass, replace

from tests.matrix import parts
from tests.matrix.cases import CASES
from tests.matrix.parts import AS_TIMED, H264, picture, timed, tones

_PLAIN_LAYOUTS = ("mono", "stereo")
_AAC_LAYOUTS = (*_PLAIN_LAYOUTS, "3.0", "4.0", "5.0", "5.1")
_DOLBY_LAYOUTS = (*_PLAIN_LAYOUTS, "2.1", "3.0", "4.0", "5.0(side)", "5.1(side)")
_XIPH_LAYOUTS = (*_PLAIN_LAYOUTS, "3.0", "quad", "5.0", "5.1", "7.1")
# Each encoder's rates and layouts.
_AUDIO = {
    "aac": ((8000, 22050, 32000, 44100, 48000, 96000), _AAC_LAYOUTS),
    "ac3": ((32000, 44100, 48000), _DOLBY_LAYOUTS),
    "eac3": ((32000, 44100, 48000), _DOLBY_LAYOUTS),
    "mp2": ((24000, 44100, 48000), _PLAIN_LAYOUTS),
    "libmp3lame": ((16000, 22050, 44100, 48000), _PLAIN_LAYOUTS),
    "libopus": ((48000,), (*_PLAIN_LAYOUTS, "3.0", "quad", "5.1", "7.1")),
    "libvorbis": ((22050, 44100, 48000), _XIPH_LAYOUTS),
    "flac": ((16000, 44100, 96000), _XIPH_LAYOUTS),
    "alac": ((44100, 48000), (*_PLAIN_LAYOUTS, "5.1")),
    "pcm_s16le": ((11025, 48000), (*_PLAIN_LAYOUTS, "5.1")),
    "pcm_s24be": ((44100, 96000), (*_PLAIN_LAYOUTS, "2.1", "3.0", "quad", "5.1")),
}
_VP9 = "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -pix_fmt yuv420p"
_HEVC = "-c:v libx265 -preset ultrafast -pix_fmt yuv420p -x265-params log-level=none"
_MPEG2 = "-c:v mpeg2video -q:v 3 -bf 2 -pix_fmt yuv420p"
# Each container's video, audio and subtitles.
_CONTAINERS = {
    "mkv": (
        (H264, _VP9, _HEVC, "-c:v ffv1"),
        [name for name in _AUDIO if name != "pcm_s24be"],
        ("srt", "ass"),
    ),
    "webm": ((_VP9,), ("libopus", "libvorbis"), ("webvtt",)),
    "mp4": ((H264, _HEVC), ("aac", "ac3", "eac3", "libmp3lame", "libopus", "flac", "alac"), ("mov_text",)),
    "mov": ((H264, "-c:v prores"), ("aac", "ac3", "alac", "pcm_s16le", "pcm_s24be"), ("mov_text",)),
    "ts": ((H264, _HEVC, _MPEG2), ("aac", "aac", "ac3", "eac3", "mp2", "libmp3lame"), ()),
    "flv": ((H264,), ("aac",), ()),
}


@dataclass(frozen=True)
class Audio:
    codec: str
    rate: int
    layout: str
    pitch: int
    start: float = 0
    seconds: float = 0
    pause: tuple[float, float] | None = None

    def source(self):
        kept = "aselect=not(between(t\\,{}\\,{}))".format(*self.pause) if self.pause else "anull"
        return tones(self.seconds, self.layout, self.rate, self.pitch, f"{kept},asetpts=PTS+{self.start}/TB")


def generate(seed, shop):
    """An input, a `Case` for it, and further options."""
    chance = random.Random(seed)
    make = _changing if chance.random() < 0.25 else _steady
    source, case = make(chance, shop), chance.choice(CASES)
    options = {}
    if chance.random() < 0.25:
        options["keyframe_interval"] = chance.choice((0.3, 1, 2.5))
    if chance.random() < 0.12 and case.format != "hls":
        options["low_latency"] = True
    if chance.random() < 0.25 and case.codec in ("h264", "hevc", "av1", "vp9"):
        options |= {"bitrate": "300k", "crf": chance.choice((None, 20))}
    if chance.random() < 0.2 and "bitrate" not in options:
        options["size"] = chance.choice(("32x", "48x", "x50", "200x"))
    return source, case, options


def _audio(chance, codec, pitch):
    rates, layouts = _AUDIO[codec]
    return Audio(codec, chance.choice(rates), chance.choice(layouts), pitch)


def _steady(chance, shop):
    """Each track keeps its format, and begins, pauses and ends when it likes."""
    container = chance.choice(list(_CONTAINERS))
    videos, codecs, texts = _CONTAINERS[container]
    video, seconds = chance.choice(videos), chance.choice((0.5, 2, 3, 6, 9))
    rate = chance.choice(
        ("25", "30000/1001", "24") if video == _MPEG2 else ("1", "7", "25", "30000/1001", "60")
    )
    gap = chance.choice((0.3, 1.5, 5))
    times = chance.choice(("T", "T", f"T+{gap}*gt(T,{seconds / 2})", "T+0.3*sin(N*1.3)/FR", "T+T*T/9"))
    times = (
        f"{'T' if video == _MPEG2 else times.replace('FR', f'({rate})')}+{chance.choice((0, 0, 0, 0.4, 3))}"
    )
    inputs = [picture(seconds, rate, chance.choice(("96x64", "64x96", "130x74")), timed(times))]
    options = [
        video,
        AS_TIMED if video != _MPEG2 else "-fps_mode passthrough",
        f"-g {chance.choice((1, 12, 250))}",
    ]
    for number in range(chance.choice((0, 1, 1, 1, 2, 3)[: 4 if container == "flv" else 6])):
        track = _audio(chance, chance.choice(codecs), 300 + 90 * number)
        if (
            track.codec == "aac" and container != "ts" and chance.random() < 0.2
        ):  # ADTS has no number for these.
            track = replace(track, layout=chance.choice(("7.1", "quad", "2.1")))
        length = chance.choice((seconds, seconds, 0.6, seconds + 5))
        pauses = length > 2 and container in ("mkv", "webm", "flv") and chance.random() < 0.3
        track = replace(
            track,
            start=chance.choice((0, 0, 0, 0.1, 1.7, 5, 12)),
            seconds=length,
            pause=(0.5, chance.uniform(0.8, length - 0.7)) if pauses else None,
        )
        inputs.append(track.source())
        options.append(
            f"-c:a:{number} {track.codec} -metadata:s:a:{number} language={('eng', 'ger', 'eng')[number]}"
        )
    files = [[each] for each in inputs]
    if texts and chance.random() < 0.4:
        codec = chance.choice(texts)
        files.append(["-i", shop.written("a.srt", parts.srt(_cues(chance, overlapping=codec != "mov_text")))])
        options.append(f"-c:s {codec}")
    maps = " ".join(f"-map {number}" for number in range(len(files)))
    return shop(f"a.{container}", "-copyts", *(word for each in files for word in each), maps, *options)


def _cues(chance, overlapping):
    cues, time = [], 3.0
    for number in range(chance.randint(1, 7)):
        time += chance.choice((0, 0.001, 0.4, 3, 14))
        length = chance.choice((0.05, 0.8, 2.5, 7))
        cues.append(
            (time, time + length, chance.choice((f"cue {number}", f"<b>cué</b> {number}\nmore {number}")))
        )
        time += 0 if overlapping and chance.random() < 0.5 else length
    return cues


def _changing(chance, shop):
    """A broadcast, in which the picture's size and the audio's rate and layout change between items."""
    codecs = chance.sample(_CONTAINERS["ts"][1], chance.choice((1, 1, 2)))
    formats = [[_audio(chance, codec, 300 + 90 * n) for n, codec in enumerate(codecs)] for _ in range(3)]
    video, items = chance.choice((H264, _MPEG2)), []
    for number in range(chance.choice((2, 3))):
        tracks = [replace(each, seconds=1.7) for each in formats[chance.choice((0, number, number))]]
        maps = " ".join(f"-map {n + 1} -c:a:{n} {each.codec}" for n, each in enumerate(tracks))
        # With a timestamp on every packet, FFmpeg reads the result rightly, and can judge.
        muxing = f"-pes_payload_size 0 -output_ts_offset {1 + 2 * number} -mpegts_flags initial_discontinuity"
        sources = picture(size=chance.choice(("96x64", "144x96"))), *(each.source() for each in tracks)
        items.append(shop("item.ts", *sources, "-map 0", maps, video.replace("-bf 2", ""), "-bf 0", muxing))
    return shop.written("a.ts", *items)
