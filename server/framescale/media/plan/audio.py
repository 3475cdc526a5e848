"""Deciding whether each track of audio is copied, encoded or joined with others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from framescale.catalog.containers import FORMATS, Container
from framescale.errors import Reason
from framescale.media.bitstream import aac
from framescale.media.model.audio import SELF_DESCRIBING, AudioFormat, pcm_bits
from framescale.media.model.errors import MediaError
from framescale.media.model.events import TrackPlan
from framescale.media.model.source_info import TrackInfo
from framescale.media.model.spec import OutputSpec
from framescale.media.model.warnings import WarningCode
from framescale.media.plan import channels
from framescale.media.plan.decision import Decision, dropped

WEB_SAMPLE_RATE = 48000


class AudioPlanner:
    """Decides what happens to each audio track in one output.

    `packaging` is the container that its packets are muxed into.
    """

    def __init__(
        self,
        tracks: Sequence[TrackInfo],
        output: OutputSpec,
        packaging: Container,
        can_mux: Callable[[int], bool],
    ) -> None:
        self._tracks, self._output, self._container = tracks, output, FORMATS[output.format]
        self._packaging, self._can_mux = packaging, can_mux

    def decide(self, track: TrackInfo) -> Decision:
        container, output = self._container, self._output
        name = f"The audio of stream {track.index} ({track.codec})"
        if output.audio == "none" or track.is_empty:
            return dropped(track)
        if container.audio_codec is None:
            message = f"{name} was left out, as {container.name} holds only video."
            return dropped(track, WarningCode.AUDIO_DROPPED, message)
        if not track.decodable:
            return self._undecodable(track, name)
        if track.joined and track.joined[0] != track.index:
            return Decision(replace(self.decide(self._tracks[track.joined[0]]).plan, index=track.index))
        obstacle = self._obstacle_to_playing(track) or self._obstacle_to_copying(track)
        if obstacle and output.audio == "copy":
            message = f"{name} {obstacle}, so it cannot be copied; leave out --audio copy."
            raise MediaError(Reason.INCOMPATIBLE_CODEC, message)
        is_asked = self._is_asked_to_encode(track)
        if not (obstacle or is_asked):
            return Decision(TrackPlan(track.index, "copy", track.codec))
        codec = self._codec_for(track, container.audio_codec)
        encoded = WarningCode.AUDIO_ENCODED, f"{name} {obstacle} and was encoded as {codec}."
        warnings = [encoded] * (not is_asked)
        if output.audio_channels is None:
            layout = channels.of_layout(audio_layout(output, track, codec))
            warnings += filter(
                None, (loss_of_channels(track.index, e.channels, layout) for e in track.formats)
            )
        return Decision(TrackPlan(track.index, "convert", codec), tuple(warnings))

    def _undecodable(self, track: TrackInfo, name: str) -> Decision:
        """Drop a track that cannot be decoded if there is other audio, such as the stereo beside a phone's
        spatial audio.

        Otherwise refuse the job.
        """
        if not any(each.in_program and each.decodable and not each.is_empty for each in self._tracks):
            message = f"{name} cannot be decoded; use --audio none to go ahead without it."
            raise MediaError(Reason.UNSUPPORTED_INPUT, message)
        message = f"{name} cannot be decoded, and was left out; the other audio was kept."
        return dropped(track, WarningCode.AUDIO_DROPPED, message)

    def _codec_for(self, track: TrackInfo, usual: str) -> str:
        output = self._output
        if output.audio != "auto":
            return output.audio
        if _stays_ambisonic(output, track, "opus"):
            return "opus"
        is_lossless = pcm_bits(track.codec) and not (output.web or output.audio_bitrate)
        return (is_lossless and self._container.pcm_codec) or usual

    def _is_asked_to_encode(self, track: TrackInfo) -> bool:
        output = self._output
        remixed = output.audio_channels and any(
            len(f.channels) != output.audio_channels for f in track.formats
        )
        return bool(output.audio_bitrate or remixed) or output.audio not in ("auto", "copy", track.codec)

    def _obstacle_to_playing(self, track: TrackInfo) -> str | None:
        """Return why a copy would play wrongly somewhere, unless a copy was asked for."""
        output, container = self._output, self._container
        if output.audio == "copy":
            return None
        if track.joined:
            return f"is one of {len(track.joined)} tracks that make one sound,"
        if track.is_cut:
            return "has parts that its edit list cuts out,"
        if track.codec in container.copies_on_request:
            return f"is silent in some players of {container.name}"
        if (
            _is_ambisonic(track)
            and not container.sample_table
            and not _stays_ambisonic(output, track, track.codec)
        ):
            return "is ambisonic, which a copy could not say,"
        return "does not suit every browser" if output.web and not self._suits_browsers(track) else None

    def _suits_browsers(self, track: TrackInfo) -> bool:
        output = self._output
        codec = self._container.audio_codec if output.audio == "auto" else output.audio
        most = output.audio_channels or 2
        plain = all(len(each.channels) <= most and each.rate <= WEB_SAMPLE_RATE for each in track.formats)
        common = codec != "aac" or all(aac.is_common(each.config) for each in track.formats)
        return track.codec == codec and plain and common

    def _obstacle_to_copying(self, track: TrackInfo) -> str | None:
        container, codec = self._container, track.codec
        if not track.declared or (track.adts and not track.formats[0].config):
            return "begins too late to be copied"
        if not (container.holds_audio(codec) and self._can_mux(track.index)):
            return f"does not fit {container.name}"
        if not all(holds_change(container, track, each) for each in track.formats):
            return "changes its format midway"
        unnumbered = codec == "aac" and not self._states_aac_layout(track)
        misread = pcm_bits(codec) and not (
            container.pcm_layouts or channels.is_default(track.formats[0].channels)
        )
        if unnumbered or misread:
            return f"has a channel layout that {container.name} cannot state"
        return None

    def _states_aac_layout(self, track: TrackInfo) -> bool:
        """Return whether the output can state the channel layout of a copied AAC track.

        ADTS headers can state only the layouts numbered 1 to 7. Any other layout is described once, at the
        start, so later segments would not decode.
        """
        number = aac.parse(track.formats[0].config).channel_configuration
        if self._packaging.packet_bytes and not track.adts:
            return 0 < number <= 7
        return number > 0 or not self._container.segmented


def with_joined_channels(tracks: Sequence[TrackInfo], output: OutputSpec) -> tuple[TrackInfo, ...]:
    """Return the tracks, with `joined` set on mono tracks that are the channels of one sound.

    Most players would play only one of those tracks. The first track of each group gets the format of the
    joined audio.
    """
    if output.audio == "copy" or (FORMATS[output.format].plays_all_tracks and not output.web):
        return tuple(tracks)
    joined = {each.index: each for each in tracks}
    audio = (each for each in tracks if each.type == "audio" and each.in_program)
    for (is_mono, *_), alike in groupby(audio, _likeness):
        for group, speakers in _groups(list(alike), guesses=output.web) if is_mono else ():
            joined |= {each.index: replace(each, joined=tuple(one.index for one in group)) for each in group}
            whole = AudioFormat(group[0].formats[0].rate, speakers)
            joined[group[0].index] = replace(joined[group[0].index], formats=(whole,))
    return tuple(joined.values())


def _likeness(track: TrackInfo) -> tuple[object, ...]:
    is_mono = len(track.formats) == 1 and len(track.formats[0].channels) == 1
    return is_mono, track.language, track.codec, track.sample_rate


def _groups(tracks: list[TrackInfo], guesses: bool) -> Iterator[tuple[list[TrackInfo], channels.Channels]]:
    """Yield the groups among tracks of one channel, each with its speakers.

    With `guesses`, PCM tracks that name no speaker are taken for 5.1 or for pairs, as cameras record them.
    """
    speakers = [channels.speaker_of(each.formats[0].channels[0]) for each in tracks]
    is_bare = set(speakers) == {"FC"} and len({each.tags.get("title") for each in tracks}) == 1
    if guesses and is_bare and pcm_bits(tracks[0].codec) and len(tracks) % 2 == 0:
        speakers = [*channels.LAYOUTS["5.1"]] if len(tracks) == 6 else ["FL", "FR"] * (len(tracks) // 2)
    while tracks:
        count = next((n for n, each in enumerate(speakers) if each in speakers[:n]), len(tracks))
        if {"FL", "FR"} <= set(speakers[:count]):
            yield tracks[:count], tuple(speakers[:count])
        tracks, speakers = tracks[count:], speakers[count:]


def audio_layout(output: OutputSpec, track: TrackInfo, codec: str) -> str:
    """Return FFmpeg's name for the layout in which a track is encoded."""
    if output.audio_channels:
        return next(name for name, each in channels.LAYOUTS.items() if len(each) == output.audio_channels)
    if _stays_ambisonic(output, track, codec):
        return channels.ambisonic_layout(track.formats[0].channels)
    own = channels.layout_for(each.channels for each in track.formats)
    return "stereo" if output.web and own != "mono" else own


def _is_ambisonic(track: TrackInfo) -> bool:
    return bool(track.formats) and channels.is_ambisonic(track.formats[0].channels)


def _stays_ambisonic(output: OutputSpec, track: TrackInfo, codec: str) -> bool:
    """Return whether ambisonic audio stays ambisonic in this codec.

    Only Opus marks that in its own header, which a transport stream does not carry.
    """
    container = FORMATS[output.format]
    holds = codec == "opus" and container.holds_audio(codec) and not container.packet_bytes
    return holds and _is_ambisonic(track) and not (output.web or output.audio_channels)


def holds_change(container: Container, track: TrackInfo, later: AudioFormat) -> bool:
    """Return whether a track can still be copied after its format changes midway to `later`."""
    first, codec = track.formats[0], track.codec
    if later.codec:
        return False
    if container.packet_bytes and (track.adts or codec in ("aac_latm", *SELF_DESCRIBING)):
        return True
    if codec == "aac":
        return first.config == later.config
    same_rate = codec in SELF_DESCRIBING and first.rate == later.rate
    same = (first.rate, len(first.channels), first.config) == (later.rate, len(later.channels), later.config)
    return (same and (first.channels == later.channels or _is_ambisonic(track))) or (
        same_rate and not container.segmented
    )


def loss_of_channels(
    stream: int, source: channels.Channels, target: channels.Channels
) -> tuple[WarningCode, str] | None:
    if not channels.are_mixed(source, target):
        return None
    message = (
        f"Of the {len(source)} channels of stream {stream}, some were mixed together to make {len(target)}."
    )
    return WarningCode.AUDIO_DOWNMIXED, message
