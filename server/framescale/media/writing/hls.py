"""HTTP Live Streaming: FFmpeg's muxer cuts each rendition into parts, and a master playlist names all."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Sequence
from fractions import Fraction

import av

from framescale.media.planning import Rendition
from framescale.media.writing.destinations import TRANSPORT_DELAY, Outlet, Send

_OWN_MASTER = "-master.m3u8"  # No name of ours begins with a hyphen.
_VIDEO_RANGES = {"smpte2084": "PQ", "arib-std-b67": "HLG"}


class _Part(io.BytesIO):
    def __init__(self, done: Callable[[bytes], None]) -> None:
        super().__init__()
        self._done = done

    def close(self) -> None:
        if not self.closed:
            self._done(self.getvalue())
        super().close()


class Presentation:
    """One rendition's playlist and segments, none of which touches the disk."""

    def __init__(self, rendition: Rendition, send: Send) -> None:
        self.rendition = rendition
        self.outlet = Outlet(rendition.index, send)
        stem = f"{rendition.job.hls_name}_{rendition.index}"
        self.playlist_name = f"{stem}.m3u8"
        self._finished: dict[str, bytes] = {}
        self._playlists: dict[str, bytes] = {}
        transport = rendition.target.codec == "h264"
        options = {
            # A hair short, so that a key frame whose time was rounded down still starts its segment.
            "hls_time": f"{(rendition.key_interval or 0) * (1 - 1e-6):.6f}",
            "hls_playlist_type": "vod",
            "hls_flags": "independent_segments",
            "hls_segment_type": "mpegts" if transport else "fmp4",
            "hls_segment_filename": f"{stem}_%05d.{'ts' if transport else 'm4s'}",
            "hls_fmp4_init_filename": f"{stem}_init.mp4",
            "master_pl_name": _OWN_MASTER,
            "max_delay": TRANSPORT_DELAY,
        }
        self.container = av.open(
            self.playlist_name, "w", format="hls", container_options=options, io_open=self._open
        )

    def flush(self) -> None:
        while self._finished:
            name = next(iter(self._finished))
            self.outlet.put_part(name, self._finished.pop(name))

    def finish(self) -> None:
        self.flush()
        self.outlet.put_part(self.playlist_name, self._playlists[self.playlist_name])

    def variant(self, rate: Fraction) -> str:
        """Its entry in the master playlist, with the bit rates that it really has."""
        sizes = {part.name: part.bytes for part in self.outlet.parts}
        listed = re.findall(r"#EXTINF:([\d.]+),\n(.+)", self._playlists[self.playlist_name].decode())
        segments = [(max(float(seconds), 0.001), 8 * sizes[name]) for seconds, name in listed]
        average = sum(bits for _, bits in segments) / sum(seconds for seconds, _ in segments)
        longest = max(seconds for seconds, _ in segments)
        peak = max(average, *(bits / seconds for seconds, bits in segments if seconds >= longest / 2))
        target = self.rendition.target
        attributes = [
            f"BANDWIDTH={round(peak)}",
            f"AVERAGE-BANDWIDTH={round(average)}",
            f"RESOLUTION={target.size[0]}x{target.size[1]}",
            f"FRAME-RATE={float(rate):.3f}",
            *re.findall(r'CODECS="[^"]+"', self._playlists.get(_OWN_MASTER, b"").decode())[:1],
        ]
        if target.color.transfer in _VIDEO_RANGES:
            attributes.append(f"VIDEO-RANGE={_VIDEO_RANGES[target.color.transfer]}")
        return f"#EXT-X-STREAM-INF:{','.join(attributes)}\n{self.playlist_name}\n"

    def _open(self, url: str, flags: int, options: dict[str, str]) -> _Part:
        name = url.rpartition("/")[2]
        shelf = self._playlists if name.endswith(".m3u8") else self._finished
        return _Part(lambda data: shelf.__setitem__(name, data))


def write_master(presentations: Sequence[Presentation], rate: Fraction) -> None:
    text = "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-INDEPENDENT-SEGMENTS\n"
    text += "".join(each.variant(rate) for each in presentations)
    presentations[0].outlet.put_part("", text.encode())
