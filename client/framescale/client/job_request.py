"""The arguments of `submit` as the API's messages, and which outputs the server is to write itself."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from framescale.client.specs import spec_and_places, video_spec
from framescale.errors import InvalidOption, named, quoted
from framescale.storage import is_url, url_with
from framescale.v1.jobs_pb2 import JobOptions, JobState
from framescale.v1.spec_pb2 import VideoSpec

STATES = ("queued", "running", "succeeded", "failed", "cancelled")


class JobRequest(NamedTuple):
    spec: VideoSpec
    options: JobOptions


def job_request(
    source: object,
    *,
    remote: bool = False,
    output: str | Sequence[str] | None = None,
    overwrite: bool = False,
    notify: str | None = None,
    labels: Mapping[str, str] | None = None,
    priority: int = 0,
    **options: Any,
) -> JobRequest:
    if not isinstance(priority, int) or abs(priority) >= 1 << 31:
        raise InvalidOption(f"A priority is a whole number from -100 to 100, not {quoted(priority)}.")
    spec, urls = _spec_and_urls(output, remote, options)
    if overwrite and not urls:
        raise InvalidOption("There is nothing to overwrite without an output URL; overwrite when you fetch.")
    return JobRequest(
        spec,
        JobOptions(
            input_url=_url(source, "The input of a remote job") if remote else "",
            output_urls=urls[:1] if len(set(urls)) == 1 else urls,
            overwrite=bool(overwrite),
            notify_url="" if notify is None else _url(notify, "What is to be notified"),
            labels=checked_labels(labels),
            priority=priority,
        ),
    )


def checked_labels(labels: Mapping[str, str] | None) -> dict[str, str]:
    """As far as a message needs. The server knows the limits."""
    if labels is None:
        return {}
    if not (isinstance(labels, Mapping) and all(map(_is_text, (*labels, *labels.values())))):
        raise InvalidOption(f"Labels are a mapping of text to text, not {quoted(labels)}.")
    for key in labels:
        if "=" in key:
            raise InvalidOption(f"A label's key cannot hold =, as {quoted(key)} does.")
    return dict(labels)


def state_numbers(state: str | Sequence[str] | None) -> list[Any]:
    names = [state] if isinstance(state, str) else list(state or ())
    for name in names:
        if name not in STATES:
            raise InvalidOption(f"There is no state {quoted(name)}, only {', '.join(STATES)}.")
    return [JobState.Value(f"JOB_STATE_{name.upper()}") for name in names]


def _spec_and_urls(output: Any, remote: bool, options: Mapping[str, Any]) -> tuple[VideoSpec, list[str]]:
    if options.get("outputs") is None:
        if output is None:
            return video_spec(options), []
        spec, places = spec_and_places(output, options)
        return spec, [_url(each, "An output that the server writes") for each in places]
    spec, places = spec_and_places(None, options)
    if output is not None:
        return spec, [_inside(_url(output, "The folder of the outputs"), each) for each in places]
    if remote and any(map(is_url, places)):
        return spec, [_url(each, "Once one output of a remote job is a URL, each") for each in places]
    return video_spec(options), []


def _inside(folder: str, path: object) -> str:
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
    if not _is_text(name) or {"", ".."} & set(name.split("/")):
        raise InvalidOption(
            f"Each of the outputs needs a relative path, to go in {named(folder)}; {_shown(path)} is none."
        )
    return url_with(folder, "/".join(each for each in name.split("/") if each != "."))


def _url(value: object, subject: str) -> str:
    if not (is_url(value) and _is_text(value)):
        raise InvalidOption(f"{subject} must be an s3, http or https URL, not {_shown(value)}.")
    return str(value)


def _shown(value: object) -> str:
    return named(value) if isinstance(value, str | os.PathLike) else f"a {type(value).__name__} object"


def _is_text(value: object) -> bool:
    """A file's name need not be, and a message holds only UTF-8."""
    return isinstance(value, str) and value.encode(errors="replace").decode() == value
