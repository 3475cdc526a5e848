"""`framescale scale`."""

import argparse
from typing import Any

from framescale.cli import flags
from framescale.cli.backend import HERE, open_client
from framescale.cli.cluster import add_cluster_options
from framescale.cli.connection import add_connection_options
from framescale.cli.parser import add_command
from framescale.cli.places import destination, opened_input, with_places
from framescale.cli.progress import progress_bar
from framescale.cli.reports import report_saved, warn

_EXAMPLES = """\
examples:
  framescale scale in.mov out.mp4 --size 720p                  the short side becomes 720
  framescale scale in.mov out.mp4 --size 1080x1080 --fit pad   exactly this size, with bars
  framescale scale in.mov out.mp4 --size 720p --web            plays in every browser
  framescale scale in.mov out.webm --size 50% --start 1:30 --duration 10
  framescale scale hdr.mov out.mp4 --size 1080p --tonemap      HDR to SDR
  framescale scale in.mov out.mp4 --size 720p --colorspace bt709
  framescale scale in.mov out_{size}.mp4 --size 1080p,720p,360p --bitrate 5M,3M,800k
  framescale scale in.mov show/index.m3u8 --size auto --web    HLS, in sizes that suit the video
  framescale scale in.mov poster.jpg --size 720p               one frame that is not blank
  framescale scale in.mov still_{n}.png --at 5,1:30
  framescale scale in.mov show/previews.vtt                    sprite sheets for seeking
  framescale scale in.mov --job site.toml                      several outputs from one decode
  framescale scale in.mov out.mp4 --size 720p --server 127.0.0.1:50051
  framescale scale film.mov out.mp4 --size 720p --cluster tcp://127.0.0.1:8786
  framescale scale s3://bucket/in.mov s3://bucket/out.mp4 --size 720p
  ffmpeg -re -i in.mov -f mpegts - | framescale scale - - --size 720p --format ts --low-latency | ffplay -"""


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "scale",
        "scale a video, or make stills of it",
        usage="IN OUT --size SIZE [options]\n       %(prog)s IN --job FILE [options]",
        examples=_EXAMPLES,
    )
    flags.add_input(parser)
    flags.add_output(parser)
    flags.add_json(parser)
    flags.add_quiet(parser)
    flags.add_video_options(parser)
    add_connection_options(parser, HERE)
    add_cluster_options(parser)
    parser.set_defaults(run=_scale)


def _scale(arguments: argparse.Namespace) -> int:
    options = with_places(flags.video_options(arguments), arguments)
    with (
        opened_input(arguments.input) as source,
        open_client(arguments) as client,
        progress_bar(quiet=arguments.quiet) as on_progress,
    ):
        out, overwrite = destination(arguments), arguments.overwrite
        result = client.scale_video(
            source, out, overwrite=overwrite, on_progress=on_progress, on_warning=warn, **options
        )
    report_saved(result, as_json=arguments.json, quiet=arguments.quiet)
    return 0
