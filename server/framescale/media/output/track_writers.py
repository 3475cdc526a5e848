"""Choosing the writer that copies or converts one of the input's tracks."""

from av.container import OutputContainer
from av.stream import Stream

from framescale.media.model.context import JobContext
from framescale.media.model.events import TrackPlan
from framescale.media.output.audio_copy import AudioCopier
from framescale.media.output.audio_encoder import AudioConverter
from framescale.media.output.silence import GapFiller
from framescale.media.output.stream_copy import Copier, TrackWriter
from framescale.media.plan import TEXT_CODECS, Rendition


def open_writer(
    container: OutputContainer, source: Stream, track: TrackPlan, rendition: Rendition, context: JobContext
) -> TrackWriter:
    """Add an output stream for a track, and return its writer.

    If `source` is the video, the track is made from its closed captions.
    """
    info, warnings = rendition.source_tracks[track.index], context.warnings
    writer: TrackWriter
    if info.type == "audio":
        if track.action == "copy":
            writer = AudioCopier(container, source, info, rendition, warnings)
        else:
            writer = AudioConverter(container, info, track.codec, rendition, warnings)
        return (
            writer if rendition.container.audio_gaps else GapFiller(writer, track.index, rendition, context)
        )

    from framescale.media.output import cues, subtitles  # Other jobs start sooner without them.

    codec = cues.CAPTION_CODEC if info.type == "video" else info.codec
    if track.action == "convert" or track.codec == "mov_text":
        kind = subtitles.TimedTextWriter if track.codec == "mov_text" else subtitles.SubtitleConverter
        writer = kind(container, source, (codec, track.codec), warnings)
    elif track.codec == "dvd_subtitle":
        writer = subtitles.DvdSubtitleCopier(container, source, rendition.target.source.size)
    else:
        writer = Copier(container, source)
    if codec in TEXT_CODECS and rendition.job.hides_location(rendition.target.spec):
        return subtitles.WithoutLocation(writer, cues.CueReader(source, codec))
    return writer
