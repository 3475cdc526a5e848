"""Whether an output is the whole of its input. Only warnings excuse a loss, and only one that was forced."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from tests.matrix import rfc8216
from tests.matrix.contents import RATE, read, stored_audio_seconds

WINDOW = 512
_LOUD, _QUIET = 0.01, 0.003
_UNREAD = {("HDR10+", "h264"), ("Vivid", "h264"), ("Vivid", "av1")}
"""FFmpeg does not look for these."""
_HOLD_TEXT = ("mp4", "mov", "mkv", "webm", "hls")


def judge(expected, path, result, *, pictures=True, slack=0.002, audio="anull"):
    """`expected` is the `Contents` of the input. `slack` is how far a frame may be from its time."""
    format, codes = result.outputs[0].format, [warning.code for warning in result.warnings]
    messages = [warning.message for warning in result.warnings]
    assert len(set(messages)) == len(messages)
    # FFmpeg's parser of VP9 would replace the durations that MP4 states.
    unparsed = (format, codec := result.outputs[0].codec) == ("mp4", "vp9")
    found = read(path, options="-fflags +noparse" * unparsed, audio=audio, described=bool(expected.side_data))
    assert found.errors == []
    if format == "hls":
        rfc8216.check(path)
        found.cues = rfc8216.cues(path, found.first)
    shown = _same_frames(expected, found, format, slack)
    if pictures:
        differences = (
            np.abs(found.thumbnails[:, None] - expected.thumbnails[shown]).mean(axis=(2, 3)).min(axis=1)
        )
        assert differences.max() < 12, f"frame {differences.argmax()} is another"
    _same_side_data(expected, found, format, codec, codes)
    if format == "y4m":
        assert ("AUDIO_DROPPED" in codes) == bool(expected.audio)
    else:
        assert len(found.audio) == len(expected.audio) and "AUDIO_DROPPED" not in codes
        for ours, theirs in zip(found.audio, expected.audio, strict=True):
            assert ours.overlap < 0.25, "audio that was cut out has come back"
            same_audio(theirs, ours, mixed="AUDIO_DOWNMIXED" in codes)

    is_saved_movie = format in ("mp4", "mov") and b"mvex" not in path.read_bytes()[:20000]
    if is_saved_movie and found.audio:  # Nothing that was cut out is hidden in the file.
        assert stored_audio_seconds(path) < found.audio[0].end - found.audio[0].start + 0.25
    holds_text, holds_bitmaps = format in _HOLD_TEXT, format == "mkv" or (format == "mp4" and is_saved_movie)
    assert (len(found.cues), found.bitmaps) == (
        len(expected.cues) * holds_text,
        expected.bitmaps * holds_bitmaps,
    )
    if len(found.cues) + found.bitmaps < len(expected.cues) + expected.bitmaps:
        assert "SUBTITLE_DROPPED" in codes
    for ours, theirs in zip(found.cues, expected.cues, strict=False):
        same_cues(theirs, ours)
    return found


def _same_frames(expected, found, format, slack):
    """Returns, for each frame that was found, the numbers of those that it may be."""
    count, step = len(expected.times), np.median(np.diff(expected.times, append=np.inf))
    is_held = expected.last_duration > 0.6 + step
    end = expected.times[-1] + expected.last_duration
    if format == "y4m":  # It has one rate, at which each frame is the one that shows then.
        tick = found.last_duration
        assert found.times[-1] + tick == pytest.approx(end, abs=tick + (0 if is_held else step) + slack)
        assert len(found.times) >= count - (tick > 1.2 * np.diff(expected.times, append=np.inf)).sum()
        near = found.times[:, None] + np.linspace(-0.8, 0.8, 5) * tick
        return (np.searchsorted(expected.times, near, "right") - 1).clip(0)
    assert found.times[:count] == pytest.approx(expected.times, abs=slack)
    sound_end = max((each.end for each in expected.audio), default=0) if format == "hls" else 0
    if len(found.times) > count:  # The last frame is repeated where nothing else keeps it on screen.
        assert format in ("ts", "m2ts", "hls") and (is_held or sound_end > end + 0.1)
        assert found.times[-1] == pytest.approx(max(end, sound_end), abs=min(step, 4) + 0.15)
    else:
        assert sound_end < end + 0.5 + (step if count > 1 else 0)
        assert not is_held or found.last_duration == pytest.approx(expected.last_duration, abs=0.01)
    return np.arange(len(found.times)).clip(0, count - 1)[:, None]


def _same_side_data(expected, found, format, codec, codes):
    """Each kind is there as it was, unless the output has no place for it, and then that is warned of."""
    has_messages, has_boxes = codec in ("h264", "hevc", "av1"), format not in ("ts", "m2ts", "y4m")
    has_boxes &= (format, codec) != ("hls", "h264")
    places = {
        "sphere": has_boxes,
        "3D": has_boxes or has_messages,
        "ambient": codec in ("h264", "hevc") or (has_boxes and format not in ("mkv", "webm")),
    }
    for kind, lines in expected.side_data.items():
        if kind == "captions":
            continue
        if not places.get(kind, has_messages):
            assert kind == "ambient" or {
                "DATA_DROPPED",
                "HDR_METADATA_DROPPED",
                "DOLBY_VISION_DROPPED",
            } & set(codes)
        elif kind in places:
            assert found.side_data[kind][0].split(",")[0] == lines[0].split(",")[0]
        elif (kind, codec) not in _UNREAD and "DOLBY_VISION_DROPPED" not in codes:
            assert found.side_data[kind][: len(lines)] == lines
    assert found.side_data.keys() <= expected.side_data.keys()
    if expected.captions and (has_messages or format in _HOLD_TEXT):
        shown = found.captions if has_messages else found.cues.pop()
        assert [(start, text.strip()) for start, _, text in shown] == [
            (pytest.approx(start, abs=0.05), text.strip()) for start, _, text in expected.captions
        ]
    elif expected.captions:
        assert "SUBTITLE_DROPPED" in codes


def same_audio(expected, found, *, mixed=False):
    """At every moment each speaker has the same pitch at much the same level, or the same silence."""
    start, end = min(expected.start, 0), max(expected.end, found.end) + 0.3
    # Without an edit list, the packets that prime a decoder are heard.
    assert np.abs(found.between(start - 30, start - 0.14)).max() < _LOUD
    # One channel may be played on the front pair, and players take side speakers for back ones.
    mixed |= len(expected.layouts) > 1 and bool(expected.layouts & {"mono", "1 channels"})
    theirs, ours = (track.between(start, end) for track in (expected, found))
    if mixed:
        theirs, ours = (each.sum(axis=1, keepdims=True) for each in (theirs, ours))
    elif not any(layout.startswith(("7.1", "8 ")) for layout in expected.layouts):
        theirs, ours = (np.hstack((each[:, :4], each[:, 4:6] + each[:, 6:])) for each in (theirs, ours))
    for speaker in range(theirs.shape[1]):
        (level, spectra), (our_level, our_spectra) = _windows(theirs[:, speaker]), _windows(ours[:, speaker])
        least, most = (each([np.roll(level, n) for n in (-1, 0, 1)], axis=0) for each in (np.min, np.max))
        alike = (spectra * our_spectra).sum(axis=1) > 0.7
        lost = (least > _LOUD) & ((our_level < least / (8 if mixed else 2)) | ~alike)
        added = (our_level > _LOUD) & (our_level > 3 * most + _QUIET)
        wrong = start + np.flatnonzero(lost | added) * WINDOW / RATE
        assert len(wrong) <= max(len(expected.layouts) - 1, 0) + len(level) // 100, (
            f"speaker {speaker} at {wrong.round(2)} s"
        )
    if np.abs(theirs).max() > 5 * _LOUD:
        (soonest, latest), (start, end) = _heard(theirs, 1 / 30), _heard(theirs, 1 / 3)
        first, last = _heard(ours, 1 / 8)
        assert soonest - 0.05 <= first <= start + 0.05 and end - 0.05 <= last <= latest + 0.05


def _windows(samples):
    """The level and the shape of the spectrum, in each."""
    rows = samples[: len(samples) // WINDOW * WINDOW].reshape(-1, WINDOW)
    spectra = np.abs(np.fft.rfft(rows * np.hanning(WINDOW)))
    return rows.std(axis=1), spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-12)


def _heard(samples, share):
    """The first and the last moment that reaches a share of the loudest."""
    levels = np.abs(samples).max(axis=1)
    (moments,) = np.nonzero(levels > share * levels.max())
    return moments[[0, -1]] / RATE


def same_cues(expected, found):
    """Between any two moments at which a cue comes or goes, the same lines show."""
    moments = sorted({time for start, end, _ in (*expected, *found) for time in (start, end)})
    for before, after in pairwise(moments):
        if after - before > 0.004:
            assert _showing(found, (before + after) / 2) == _showing(expected, (before + after) / 2), before


def _showing(cues, time):
    return Counter(line for start, end, text in cues if start <= time < end for line in text.splitlines())
