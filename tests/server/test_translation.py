from dataclasses import fields
from fractions import Fraction

import pytest

from framescale import media
from framescale.media.model import spec as media_spec
from framescale.server import translation
from framescale.v1 import description_pb2, spec_pb2, video_pb2


@pytest.mark.parametrize(
    ("message", "value"),
    [
        (spec_pb2.VideoSpec, media.JobSpec),
        (spec_pb2.OutputSpec, media.OutputSpec),
        (video_pb2.OutputChunk, media.Chunk),
        (video_pb2.VideoResult, media.Result),
        *((getattr(video_pb2, name), getattr(media, name)) for name in ("Progress", "OutputResult", "Part")),
        *(
            (getattr(description_pb2, name), getattr(media, name))
            for name in description_pb2.DESCRIPTOR.message_types_by_name
            if name != "Ratio"
        ),
    ],
)
def test_messages_mirror_media_field_for_field(message, value):
    assert {translation.media_name(field) for field in message.DESCRIPTOR.fields} == {
        f.name for f in fields(value)
    }


@pytest.mark.parametrize(
    ("message", "field", "words"),
    [
        (spec_pb2.OutputSpec, "fit", media_spec.FITS),
        (spec_pb2.OutputSpec, "boundary", media_spec.BOUNDARIES),
        (spec_pb2.OutputSpec, "grid", media_spec.GRIDS),
        (spec_pb2.OutputSpec, "audio", media_spec.AUDIO_MODES),
        (spec_pb2.OutputSpec, "colorspace", media_spec.COLORSPACES),
        (spec_pb2.OutputSpec, "format", media.FORMATS | media.PICTURE_FORMATS),
        (
            spec_pb2.OutputSpec,
            "codec",
            {*media.CODECS, *(each.codec for each in media.PICTURE_FORMATS.values())},
        ),
        (spec_pb2.VideoSpec, "interlace", media_spec.INTERLACE_MODES),
        (spec_pb2.VideoSpec, "source_siting", media_spec.SITINGS),
    ],
)
def test_enums_mirror_media_word_for_word(message, field, words):
    enum = message.DESCRIPTOR.fields_by_name[field].enum_type
    read = {
        translation.options(message(**{field: value.number}))[field]: value.number
        for value in enum.values[1:]
    }
    assert read == {word: translation.enum_number(enum, word) for word in words}


def test_unset_means_the_default_and_zero_means_zero():
    plain = translation.job_spec(spec_pb2.VideoSpec(outputs=[{"size": "720p"}]))
    assert plain == media.JobSpec(outputs=(media.OutputSpec(size="720p"),))
    output = {
        "size": "50%",
        "crf": 0,
        "rotate_degrees": 7.5,
        "crop": {"width": 8.5, "height": 6},
        "bitrate_bps": 5000,
    }
    assert translation.job_spec(
        spec_pb2.VideoSpec(outputs=[output], start_seconds=0, video_stream=0)
    ) == media.JobSpec(
        outputs=(media.OutputSpec(size="50%", crf=0, rotate=7.5, crop=(0, 0, 8.5, 6), bitrate=5000),),
        start=0,
        video_stream=0,
    )


def test_a_description_keeps_its_ratios_and_survives_undecodable_tags():
    sides = {"width": 720, "height": 480, "display_width": 640, "display_height": 480}
    video = media.VideoInfo(**sides, pix_fmt="yuv411p", frame_rate=Fraction(30000, 1001), siting="topleft")
    source = media.Description(
        format="avi", duration=None, streams=(), video_index=0, video=video, tags={"title": "caf\udce9"}
    )
    described = translation.probe_response(media.Accepted(source)).source
    assert (described.video.frame_rate.numerator, described.video.frame_rate.denominator) == (30000, 1001)
    assert described.video.siting == spec_pb2.SITING_TOPLEFT
    assert described.tags["title"] == "caf?"
    assert not described.HasField("duration_seconds")


def test_an_event_of_nothing_but_zeros_still_says_what_it_is():
    assert (
        translation.response(media.Progress(frames=0, position=0, elapsed=0)).WhichOneof("event")
        == "progress"
    )
