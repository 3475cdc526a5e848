"""`framescale probe`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from framescale.cli import flags
from framescale.cli.backend import HERE, open_client
from framescale.cli.connection import add_connection_options
from framescale.cli.parser import add_command
from framescale.cli.places import opened_input
from framescale.cli.reports import print_json
from framescale.cli.terminal import printable
from framescale.cli.units import counted, length

if TYPE_CHECKING:
    from framescale.client.results import Facts

_EXAMPLES = """\
examples:
  framescale probe in.mov
  framescale probe in.mov --size 720p --format webm     what `scale` would do, and what it would drop
  framescale probe in.mov --json"""


def add_commands(commands: Any) -> None:
    parser = add_command(
        commands,
        "probe",
        "show what a video is and, with --size, what would be done with it",
        usage="IN [--size SIZE] [options]",
        examples=_EXAMPLES,
    )
    flags.add_input(parser)
    flags.add_json(parser)
    flags.add_job_file(parser)
    flags.add_video_options(parser)
    add_connection_options(parser, HERE)
    parser.set_defaults(run=_probe)


def _probe(arguments: argparse.Namespace) -> int:
    from framescale.client.results import as_dict

    with opened_input(arguments.input) as source, open_client(arguments) as client:
        answer = as_dict(client.probe(source, **flags.video_options(arguments)))
    if arguments.json:
        print_json(answer)
    else:
        print(*map(printable, _lines(arguments.input, answer)), sep="\n")
    return 0


def _lines(name: str, answer: Facts) -> Iterator[str]:
    source = answer["source"]
    duration, chapters = source["duration_seconds"], source["chapters"]
    yield f"{name}: " + _listed(
        source["format"], duration and length(duration), chapters and counted(chapters, "chapter")
    )
    for stream in source["streams"]:
        scaled = stream["index"] == source["video_index"]
        details = _video(source["video"]) if scaled else _other(stream)
        yield f"  #{stream['index']} {stream['type']}: " + _listed(
            stream["codec"], details, stream["language"]
        )
    # A plan lists the scaled video among its tracks only if the captions in it become subtitles.
    types = {stream["index"]: stream["type"] for stream in source["streams"]}
    types[source["video_index"]] = "captions"
    for plan in answer["outputs"]:
        yield f"would become {plan['width']}x{plan['height']} " + _listed(
            f"{plan['codec']} in {plan['format']}", plan["pix_fmt"], _color(plan["color"])
        )
        yield from (f"  {step}" for step in plan["steps"])
        for track in plan["tracks"]:
            becoming = f" to {track['codec']}" if track["action"] == "convert" else ""
            yield f"  {track['action']} #{track['index']} {types.get(track['index'], '')}{becoming}"
    yield from (f"warning: {warning['message']}" for warning in answer["warnings"])


def _video(video: Facts) -> str:
    stored, shown = (f"{video[f'{kind}width']}x{video[f'{kind}height']}" for kind in ("", "display_"))
    rate, aspect, dolby = video["frame_rate"], video["sample_aspect_ratio"], video["dolby_vision_profile"]
    return _listed(
        shown if shown == stored else f"{shown} (stored as {stored})",
        aspect["numerator"] != aspect["denominator"]
        and "pixel shape {numerator}:{denominator}".format(**aspect),
        video["mirrored"] and "mirrored",
        video["rotation_degrees"] and f"turned {video['rotation_degrees']} degrees",
        rate and f"{rate['numerator'] / rate['denominator']:.5g} fps",
        video["frames"] and counted(video["frames"], "frame"),
        video["interlaced"] and "interlaced",
        video["pix_fmt"],
        video["has_alpha"] and "alpha",
        _color(video["color"]),
        video["hdr"].upper(),
        dolby is not None and f"Dolby Vision {dolby}",
    )


def _other(stream: Facts) -> str:
    return _listed(
        stream["width"] and f"{stream['width']}x{stream['height']}",
        stream["sample_rate"] and f"{stream['sample_rate']} Hz",
        stream["channels"] and counted(stream["channels"], "channel"),
    )


def _color(color: Facts) -> str:
    tags = [color[name] for name in ("matrix", "primaries", "transfer")]
    named = "/".join(tags) if len(set(tags)) > 1 else tags[0].replace("unknown", "")
    return _listed(named, color["range"] == "pc" and "full range")


def _listed(*facts: object) -> str:
    return ", ".join(str(fact) for fact in facts if fact)
