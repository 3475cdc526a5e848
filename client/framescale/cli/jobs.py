"""`framescale jobs`: durable jobs on a server."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING, Any

from framescale.cli import flags, job_submit, terminal
from framescale.cli.connection import add_connection_options, connect
from framescale.cli.job_file import read_job_file
from framescale.cli.parser import add_command
from framescale.cli.places import destination, with_places
from framescale.cli.progress import draw_progress, progress_line
from framescale.cli.reports import output_line, print_json, print_table, report_saved, warn
from framescale.cli.units import volume
from framescale.errors import BadInput, FramescaleError, InvalidOption

if TYPE_CHECKING:
    from framescale.client import Client, Job, JobStatus

_EXAMPLES = """\
A job outlives this command and the server's restarts. Its format is settled when it is submitted.

examples:
  id=$(framescale jobs submit in.mov --size 720p)
  framescale jobs watch $id
  framescale jobs fetch $id out.mp4 --wait
  framescale jobs submit in.mov --size 720p,360p --format webm --idempotency-key order-1234
  id=$(framescale jobs submit in.mov --job site.toml); framescale jobs fetch $id --job site.toml --wait
  framescale jobs submit s3://in/a.mov --remote --output s3://out/a.mp4 --size 720p --notify https://x.test/done
  framescale jobs submit clips/ --output 's3://out/{name}.mp4' --size 720p --label batch=7
  framescale jobs list --label batch=7 --state failed --server 127.0.0.1:50051"""


def add_commands(commands: Any) -> None:
    jobs = add_command(
        commands, "jobs", "submit videos to a server, and fetch them later", examples=_EXAMPLES
    )
    actions = jobs.add_subparsers(title="actions", metavar="ACTION", required=True)

    def add(name: str, usage: str, summary: str, action: Callable[[Client, argparse.Namespace], None]) -> Any:
        def run(arguments: argparse.Namespace) -> int:
            with connect(arguments) as client:
                action(client, arguments)
            return 0

        parser = add_command(actions, name, summary, usage=f"{usage} [options]".strip(), examples=_EXAMPLES)
        if usage.startswith("ID"):
            parser.add_argument("id", metavar="ID", help="as `submit` printed it")
        flags.add_json(parser)
        parser.set_defaults(run=run)
        return parser

    summary = "make a job of a video, or of each in a folder, and print its id"
    job_submit.add_arguments(add("submit", "IN --size SIZE", summary, job_submit.submit))

    listing = add("list", "", "list your jobs, newest first", _list)
    flags.add_labels(listing, "only those with this label; if repeated, with all")
    listing.add_argument(
        "--state",
        action="append",
        default=[],
        help="only those that are queued, running, succeeded, failed or cancelled; may be repeated",
    )
    listing.add_argument("--limit", type=int, metavar="N", help="at most this many")
    listing.add_argument("--replica", default="", metavar="NAME", help="behind a proxy: whose jobs to list")
    add("status", "ID", "show a job as it is now", _status)
    flags.add_quiet(add("watch", "ID", "follow a job to its end, and fail if it does", _watch))

    fetch = add("fetch", "ID OUT [--wait]", "save a job's result", _fetch)
    flags.add_output(fetch)
    fetch.add_argument("--wait", action="store_true", help="first wait until the job is done")
    flags.add_quiet(fetch)

    add("cancel", "ID", "stop a job", _cancel)
    add("delete", "ID", "remove a job and its files", _delete)
    secret = add("webhook-secret", "", "print the secret that signs your webhooks", _webhook_secret)
    secret.add_argument("--replica", default="", metavar="NAME", help="behind a proxy: whose secret")
    for parser in actions.choices.values():
        add_connection_options(parser)


def _list(client: Client, arguments: argparse.Namespace) -> None:
    if arguments.limit is not None and arguments.limit < 1:
        raise InvalidOption(f"--limit must be at least 1, not {arguments.limit}.")
    states = [state for each in arguments.state for state in each.split(",")]
    found = client.list_jobs(state=states, labels=flags.labels(arguments), replica=arguments.replica)
    statuses = list(islice(found, arguments.limit))
    if arguments.json:
        print_json({"jobs": statuses})
        return
    rows = [("ID", "STATE", "SUBMITTED", "SIZE", "LABELS" * any(each.labels for each in statuses))]
    rows += [
        (each.id, each.state, _moment(each.create_time), ",".join(each.sizes), _labels(each))
        for each in statuses
    ]
    print_table(rows, "<<<<<")


def _webhook_secret(client: Client, arguments: argparse.Namespace) -> None:
    secret = client.webhook_secret(replica=arguments.replica)
    if arguments.json:
        print_json({"secret": secret})
    else:
        print(secret)


def _status(client: Client, arguments: argparse.Namespace) -> None:
    _show(client.job(arguments.id).status(), arguments)


def _cancel(client: Client, arguments: argparse.Namespace) -> None:
    _show(client.job(arguments.id).cancel(), arguments)


def _delete(client: Client, arguments: argparse.Namespace) -> None:
    client.job(arguments.id).delete()
    if arguments.json:
        print_json({"id": arguments.id})


def _watch(client: Client, arguments: argparse.Namespace) -> None:
    status = _watched(client.job(arguments.id), quiet=arguments.quiet)
    if arguments.json or not (status.error or arguments.quiet):
        _show(status, arguments)
    if status.error:
        raise FramescaleError(_for_a_new_job(status.error))


def _fetch(client: Client, arguments: argparse.Namespace) -> None:
    job, out = client.job(arguments.id), destination(arguments)
    outputs = with_places(read_job_file(arguments.job), arguments)["outputs"] if arguments.job else None
    saving = {"outputs": outputs, "overwrite": arguments.overwrite, "wait": arguments.wait}
    try:
        with _StatusPrinter(arguments.quiet) as show:
            result = job.fetch(out, **saving, on_status=show)
    except (BadInput, InvalidOption) as error:
        if str(error) != str(job.status().error):
            raise
        raise type(error)(_for_a_new_job(error), error.reason) from error
    for warning in result.warnings:
        warn(warning)
    report_saved(result, as_json=arguments.json, quiet=arguments.quiet)


def _for_a_new_job(error: FramescaleError) -> str:
    """A job's failure may advise a flag, which only `submit` takes."""
    sentence = _in_flags(error)
    is_advice = " --" in sentence and "server's --" not in sentence
    return f"{sentence.rstrip('.')}, and submit it again." if is_advice else sentence


def _in_flags(error: FramescaleError | None) -> str:
    return str(error).replace("pass overwrite=True", "add --overwrite")


def _watched(job: Job, *, quiet: bool) -> JobStatus:
    with _StatusPrinter(quiet) as show, closing(job.watch()) as statuses:
        for status in statuses:
            show(status)
    return status


class _StatusPrinter:
    """Shows a job's way: redrawn on a terminal, elsewhere a line for each place in the queue and tenth."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._stage: object = None

    def __call__(self, status: JobStatus) -> None:
        if self._quiet or status.done:
            return
        progress = None if status.waiting_for else status.progress
        tenth = progress and int(10 * (progress.fraction or 0))
        stage = status.state, status.queue_position, status.waiting_for, tenth
        if not terminal.is_interactive():
            if stage != self._stage:
                terminal.say(_state(status))
        elif progress:
            draw_progress(progress)
        else:
            terminal.draw(_state(status))
        self._stage = stage

    def __enter__(self) -> _StatusPrinter:
        return self

    def __exit__(self, _kind: object, error: object, _traceback: object) -> None:
        terminal.draw("")
        if isinstance(error, KeyboardInterrupt):
            terminal.say("The job stays on the server; `framescale jobs cancel` stops it.")


def _show(status: JobStatus, arguments: argparse.Namespace) -> None:
    if arguments.json:
        print_json(status)
        return
    for label, value in _facts(status):
        print(terminal.printable(f"{label:<10} {value}"))


def _facts(status: JobStatus) -> Iterator[tuple[str, str]]:
    yield "id", status.id
    yield "state", _state(status)
    if status.state == "failed":
        yield "cause", _in_flags(status.error)
    known = status.input_size_bytes or not status.input_url
    source = filter(None, (status.input_url, volume(status.input_size_bytes) if known else ""))
    yield "input", f"{', '.join(source)}, to {', '.join(status.sizes)}"
    if not status.result:
        yield from (("output", url) for url in status.output_urls)
    else:
        for output in status.result.outputs:
            yield "output", f"{output.path}: {output_line(output)}" if output.path else output_line(output)
        yield from (("warning", warning.message) for warning in status.result.warnings)
    filing = {"notify": status.notify_url, "labels": _labels(status), "priority": status.priority}
    yield from ((label, str(value)) for label, value in filing.items() if value)
    if status.attempts > 1:
        yield "attempts", str(status.attempts)
    moments = {"submitted": status.create_time, "ended": status.end_time, "expires": status.expire_time}
    yield from ((label, _moment(moment)) for label, moment in moments.items() if moment)


def _labels(status: JobStatus) -> str:
    return " ".join(f"{key}={value}" for key, value in status.labels.items())


def _state(status: JobStatus) -> str:
    if status.waiting_for:
        return f"{status.state}: {status.waiting_for}"
    if status.queue_position:
        return f"{status.state}, number {status.queue_position} in line"
    return f"{status.state}, {progress_line(status.progress).strip()}" if status.progress else status.state


def _moment(moment: datetime | None) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}" if moment else ""
