"""Keyword arguments and destinations, decided without a server."""

import pytest

from framescale.client import FrameOptions, InvalidOption, OutputError, ReadOptions, VideoOptions
from framescale.client.options import declared
from framescale.client.specs import spec_and_places, video_spec
from framescale.server.translation import job_spec
from framescale.targets import fit_to_targets, targets_for
from framescale.v1.frames_pb2 import FrameSpec
from framescale.v1.reading_pb2 import ReadSpec
from framescale.v1.spec_pb2 import OutputSpec, VideoSpec


@pytest.mark.parametrize(
    ("options", "messages"),
    [(VideoOptions, [VideoSpec, OutputSpec]), (FrameOptions, [FrameSpec]), (ReadOptions, [ReadSpec])],
)
def test_every_field_of_the_api_is_an_option(options, messages):
    fields = {field.name for message in messages for field in message.DESCRIPTOR.fields} - {"outputs"}
    filled = ((option.field or name, option.percent_field) for name, option in declared(options).items())
    assert {field for each in filled for field in each if field} == fields


def test_options_as_people_write_them_reach_the_pipeline():
    options = {
        "size": "1280×720, 360P",
        "bitrate": "2.5M,800k",
        "crf": "0",
        "start": "1:02:03.5",
        "duration": 7,
        "crop": "0.5,0,100,50",
        "grid": "top-left",
        "rotate": "-12.5",
        "video_stream": 0,
        "kernel": "mitchell:b=0,c=1/2",
        "preset": None,
        "codec": "libx264,H265",
        "format": "mpegts",
    }
    job = job_spec(video_spec(options))
    assert (job.start, job.duration, job.video_stream) == (3723.5, 7, 0)
    assert [(each.size, each.bitrate) for each in job.outputs] == [("1280×720", 2_500_000), ("360P", 800_000)]
    assert [(each.codec, each.format) for each in job.outputs] == [("h264", "ts"), ("hevc", "ts")]
    for each in job.outputs:
        assert (each.crf, each.crop, each.grid, each.rotate) == (0, (0.5, 0, 100, 50), "top-left", -12.5)
        assert (each.kernel, each.preset) == ("mitchell:b=0,c=1/2", None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": None}, "A size is needed"),
        ({"fit": "fill"}, "The fit must be contain, cover, pad or stretch, not 'fill'."),
        ({"colorspace": "bt2020"}, "The colorspace must be bt709, not 'bt2020'."),
        ({"crop": "1,2,3"}, "four numbers"),
        ({"bitrate": "fast"}, "such as 800k"),
        ({"bitrate": "inf"}, "such as 800k"),
        ({"start": "1:99"}, "seconds or"),
        ({"video_stream": 2**40}, "a whole number"),
        ({"tonemap": "no"}, "True or False"),
        ({"crf": [20, 30]}, "2 values for 1 size"),
    ],
)
def test_an_option_of_the_wrong_form(options, words):
    with pytest.raises(InvalidOption, match=words):
        video_spec({"size": "720p", **options})


@pytest.mark.parametrize(
    ("name", "size", "kind", "words"),
    [
        ("out.mp4", "720p,360p", InvalidOption, "put {size} in"),
        ("{size}.mp4", "720p,720p", InvalidOption, "give each size once"),
        ("{size}.m3u8", "720p,360p", InvalidOption, "One master playlist"),
        ("out.avi", "720p", InvalidOption, "no format that can be written"),
        ("", "720p", OutputError, "is a folder"),
    ],
)
def test_a_destination_that_cannot_be(tmp_path, name, size, kind, words):
    spec, places = spec_and_places(tmp_path / name, {"size": size})
    with pytest.raises(kind, match=words):
        fit_to_targets(spec, targets_for(places, spec), streamed=None)
