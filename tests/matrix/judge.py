"""Whether an output is the whole of its input. Only warnings excuse a loss, and only one that was forced."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from tests.matrix import rfc8216
from tests.matrix.contents import RATE, read

WINDOW = 512
_LOUD, _QUIET = 0.01, 0.003
_HOLD_TEXT = ("mp4", "mov", "mkv", "webm", "hls")


def judge(expected, path, result, *, pictures=True, slack=0.002, audio="anull"):
    """`expected` is the `Contents` of the input. `slack` is how far a frame may be from its time."""
    format, codes = result.outputs[0].format, [warning.code for warning in result.warnings]
    messages = [warning.message for warning in result.warnings]
    assert len(set(messages)) == len(messages)
    # FFmpeg's parser of VP9 would replace the durations that MP4 states.
    unparsed = (format, result.outputs[0].codec) == ("mp4", "vp9")
    found = read(path, options="-fflags +noparse" * unparsed, audio=audio)
    assert found.errors == []
    if format == "hls":
        rfc8216.check(path)
        found.cues = rfc8216.cues(path, found.first)
    _same_frames(expected, found, format, codes, slack)
    if pictures:
        differences = np.abs(found.thumbnails - expected.thumbnails).mean(axis=(1, 2))
        assert differences.max() < 12, f"frame {differences.argmax()} is another"

    if format == "y4m":
        assert ("AUDIO_DROPPED" in codes) == bool(expected.audio)
    else:
        assert len(found.audio) == len(expected.audio) and "AUDIO_DROPPED" not in codes
        for ours, theirs in zip(found.audio, expected.audio, strict=True):
            same_audio(theirs, ours, mixed="AUDIO_DOWNMIXED" in codes)

    holds_text, holds_bitmaps = format in _HOLD_TEXT, format == "mkv"
    assert (len(found.cues), found.bitmaps) == (
        len(expected.cues) * holds_text,
        expected.bitmaps * holds_bitmaps,
    )
    if len(found.cues) + found.bitmaps < len(expected.cues) + expected.bitmaps:
        assert "SUBTITLE_DROPPED" in codes
    for ours, theirs in zip(found.cues, expected.cues, strict=False):
        same_cues(theirs, ours)
    return found


def _same_frames(expected, found, format, codes, slack):
    assert len(found.times) == len(expected.times)
    if format == "y4m":
        if "TIMING_LOST" not in codes:
            assert found.times == pytest.approx(expected.times, abs=1.01 * found.last_duration + slack)
        return
    assert found.times == pytest.approx(expected.times, abs=slack)
    if expected.last_duration > 0.6 + np.median(np.diff(expected.times, append=np.inf)):
        assert found.last_duration == pytest.approx(expected.last_duration, abs=0.01) or (
            format in ("ts", "m2ts", "hls") and "TIMING_LOST" in codes
        )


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
