"""`framescale jobs submit`: a job for one video, or for each video of a folder or pattern."""

from __future__ import annotations

import argparse
import time
from typing import TYPE_CHECKING, Any

from framescale.cli import flags, terminal
from framescale.cli.places import opened_input
from framescale.cli.reports import print_json
from framescale.cli.units import counted
from framescale.errors import (
    BadInput,
    FramescaleError,
    InvalidOption,
    LimitExceeded,
    Overloaded,
    Reason,
    named,
)

if TYPE_CHECKING:
    from framescale.client import Client
    from framescale.storage.listing import Found, Selection

_OF_ONE_INPUT = (Reason.URL_NOT_ALLOWED, Reason.OUTPUT_IS_INPUT, Reason.IDEMPOTENCY_CONFLICT)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="IN",
        help="a video file, a URL, - for stdin, a folder, or a quoted pattern such as 's3://in/**/*.mov'",
    )
    parser.add_argument("--remote", action="store_true", help="the server reads the URL IN itself")
    parser.add_argument(
        "--output",
        metavar="URL",
        help="the server writes the result here; {name} in it stands for the input's name without its "
        "extension; with --job, the folder of its paths",
    )
    parser.add_argument("-y", "--overwrite", action="store_true", help="replace what is at that URL")
    parser.add_argument("--notify", metavar="URL", help="gets a signed POST when the job ends")
    flags.add_labels(parser, "to find the job by; may be repeated")
    parser.add_argument(
        "--priority", type=int, default=0, metavar="N", help="-100 to 100; your highest starts first"
    )
    parser.add_argument("--idempotency-key", metavar="KEY", help="a repeat with this key gives the same job")
    flags.add_job_file(parser)
    flags.add_video_options(parser)


def submit(client: Client, arguments: argparse.Namespace) -> None:
    from framescale.storage.listing import Selection

    options = flags.video_options(arguments) | {"labels": flags.labels(arguments)}
    options |= {
        name: getattr(arguments, name) for name in ("remote", "output", "overwrite", "notify", "priority")
    }
    if selection := Selection.of(arguments.input):
        _submit_all(client, selection, options, arguments)
    else:
        _submit_one(client, options, arguments)


def _submit_one(client: Client, options: dict[str, Any], arguments: argparse.Namespace) -> None:
    from framescale.cli.job_names import NAME_FIELD, file_name, has_name, with_name

    if has_name(options):
        if arguments.input in ("-", "/dev/stdin"):
            raise InvalidOption(f"Stdin has no name to put in place of {NAME_FIELD}.")
        options = with_name(options, file_name(arguments.input))
    with opened_input(arguments.input) as source, terminal.drawn("" if arguments.remote else "uploading"):
        job = client.submit(source, idempotency_key=arguments.idempotency_key, **options)
    if arguments.json:
        print_json({"id": job.id})
    else:
        print(job.id)


def _submit_all(
    client: Client, selection: Selection, options: dict[str, Any], arguments: argparse.Namespace
) -> None:
    files = selection.files()
    report: dict[str, list[dict[str, Any]]] = {"jobs": [], "skipped": [], "failed": []}
    for each in files:
        if each.skipped:
            terminal.say(f"skipped {each.name}: {each.skipped}")
            report["skipped"].append({"name": each.name, "why": each.skipped})
    if not (videos := [each for each in files if not each.skipped]):
        raise BadInput(f"No video was found at {named(arguments.input)}.", Reason.INPUT_MISSING)
    plans = _planned(videos, selection, options)
    try:
        for video, plan in zip(videos, plans, strict=True):
            outcome = plan if isinstance(plan, FramescaleError) else _job_for(client, video, plan, arguments)
            if isinstance(outcome, FramescaleError):
                terminal.say(f"failed {video.name}: {outcome}")
                report["failed"].append({"name": video.name, "error": outcome})
            else:
                report["jobs"].append({"id": outcome, "name": video.name})
                if not arguments.json:
                    print(outcome, terminal.printable(video.name), sep="\t", flush=True)
    finally:
        if arguments.json:
            print_json(report)
    if failed := len(report["failed"]):
        raise FramescaleError(f"{failed} of {counted(len(videos), 'video')} could not be submitted.")


def _planned(
    videos: list[Found], selection: Selection, options: dict[str, Any]
) -> list[dict[str, Any] | FramescaleError]:
    """Each one's arguments, or what is wrong with it. What is wrong with them all is raised."""
    from framescale.cli.job_names import check_apart, with_name
    from framescale.client.job_request import job_request

    job_request(selection.folder or ".", **options)
    plans: list[dict[str, Any] | FramescaleError] = []
    urls = {}
    for video in videos:
        try:
            if video.error:
                raise video.error
            own = with_name(options, video.name)
            urls[video.name] = list(job_request(video.place, **own).options.output_urls)
            plans.append(own)
        except FramescaleError as error:
            plans.append(error)
    check_apart(urls)
    for url in (url for own in urls.values() for url in own if selection.would_take(url)):
        raise InvalidOption(f"The output {named(url)} would be an input of the next run; write it elsewhere.")
    return plans


def _job_for(
    client: Client, video: Found, options: dict[str, Any], arguments: argparse.Namespace
) -> str | FramescaleError:
    """Its id, or a failure that leaves hope for the other videos."""
    version = f"{arguments.idempotency_key or ''}\0{video.version}"
    has_waited = False
    while True:
        try:
            with terminal.drawn(f"submitting {terminal.printable(video.name)}"):
                job, replaced = client._submit_once(video.place, version, **options)
        except Overloaded as error:
            if not has_waited:
                terminal.say(f"waiting to submit {video.name}: {error}")
            has_waited = True
            time.sleep(error.retry_after or 1)
        except FramescaleError as error:
            if isinstance(error, BadInput | LimitExceeded) or error.reason in _OF_ONE_INPUT:
                return error
            raise
        else:
            if replaced:
                terminal.say(f"again {video.name}, in place of a job that ended so: {replaced.error}")
            return job.id
