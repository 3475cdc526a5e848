"""When the playlists of HLS are written: once at the end, and if it is live, after every segment too."""

import threading
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace

from framescale.media.output import playlists
from framescale.media.output.destinations import Send
from framescale.media.output.hls import HlsVariant
from framescale.media.output.playlists import MediaPlaylist, Variant
from framescale.media.plan import Rendition, master_order

_FEWEST_TARGET_DURATIONS = 3
_OVERHEAD, _AUDIO_BITRATE = 1.1, 200_000
"""What to expect of a live variant beside its video's bitrate."""


class Presentation:
    """Each variant reports from a thread of its own. A playlist follows all that it names."""

    def __init__(self, renditions: Sequence[Rendition]) -> None:
        self._order, first = master_order(renditions), renditions[0]
        self._live, self._window = first.is_live, first.job.live_window
        self._kind = "VOD" if not self._live else None if self._window else "EVENT"
        # A live playlist must not change its target duration, so that allows for a frame more.
        frame = float(1 / min(each.rates.mean for each in renditions))
        self._longest = (first.key_interval or 0) + frame if self._live else 0.0
        self._lock = threading.Lock()
        self._outputs: dict[int, HlsVariant] = {}
        self._variants: dict[int, Variant] = {}
        self._peaks: dict[int, float] = {}
        self._master = ""
        self._leaving: defaultdict[str, deque[playlists.Segment]] = defaultdict(deque)

    def add(self, rendition: Rendition, send: Send) -> HlsVariant:
        self._outputs[rendition.index] = HlsVariant(rendition, send, self._advance)
        return self._outputs[rendition.index]

    def finish(self) -> None:
        """Once all of the job's outputs are finished. The master playlist comes last."""
        outputs = self._outputs.values()
        target = self._target([playlist for each in outputs for playlist in each.playlists()])
        for each in outputs:
            for playlist in each.playlists():
                each.written.put_part(playlist.name, playlist.text(target, self._kind, ended=True).encode())
        variants = self._joined()
        peaks = [each.total(lambda playlist: playlist.peak_rate(target)) for each in variants]
        next(iter(outputs)).written.put_part("", playlists.master_text(variants, peaks, ended=True).encode())

    def _advance(self, output: HlsVariant, variant: Variant) -> None:
        with self._lock:
            if self._live:
                target = self._target(output.playlists())
                for playlist in output.playlists():
                    self._publish(output, playlist, target)
            # The others read it while its own thread adds segments.
            self._variants[output.rendition.index] = variant.snapshot()
            if self._live and len(self._variants) == len(self._outputs):
                self._publish_master(output, target)

    def _publish(self, output: HlsVariant, playlist: MediaPlaylist, target: int) -> None:
        leaving = self._leaving[playlist.name]
        window = self._window and max(self._window, _FEWEST_TARGET_DURATIONS * target)
        if window:
            leaving += playlist.slide(window)
        output.written.put(playlist.text(target, self._kind, ended=False).encode(), playlist.name, whole=True)
        # RFC 8216 keeps a segment for its own length and that of the longest playlist that named it.
        while window and sum(each.seconds for each in leaving) > window + 3 * target:
            output.written.expire(leaving.popleft().name)

    def _publish_master(self, output: HlsVariant, target: int) -> None:
        """Again only if a variant has passed the bit rate that it states."""
        variants = self._joined()
        for rendition, variant in zip(self._order, variants, strict=True):
            peak = variant.total(lambda playlist: playlist.peak_rate(target))
            if peak > self._peaks.get(rendition.index, 0):
                bitrate = rendition.target.spec.bitrate
                self._peaks[rendition.index] = _OVERHEAD * max(
                    peak, bitrate + _AUDIO_BITRATE if bitrate else 0
                )
        text = playlists.master_text(variants, [self._peaks[each.index] for each in self._order], ended=False)
        if text != self._master:
            self._master = text
            output.written.put(text.encode(), whole=True)

    def _target(self, lists: Sequence[MediaPlaylist]) -> int:
        target = playlists.target_duration(lists, self._longest)
        self._longest = target
        return target

    def _joined(self) -> list[Variant]:
        """Each with the audio and subtitles that another carries for it."""
        known = self._variants
        return [
            replace(
                known[each.index],
                audio=known[each.audio_from].audio,
                subtitles=known[each.subtitles_from].subtitles,
            )
            for each in self._order
        ]
