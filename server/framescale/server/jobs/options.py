"""A job's options beside its spec, and a listing's filters: their limits, and what a caller is shown."""

from __future__ import annotations

import re
from collections.abc import Collection

from framescale.errors import InvalidOption, Reason, quoted
from framescale.errors.phrases import without_secrets
from framescale.server.jobs.records import HIGHEST_PRIORITY, JobFilter, State
from framescale.server.translation import refuse_unknown_options
from framescale.storage.allowlist import Allowlist
from framescale.v1 import jobs_pb2

_MOST_LABELS, _LONGEST_URL = 16, 8192
_STATES = {jobs_pb2.JobState.Value(f"JOB_STATE_{each.name}"): each for each in State}


def check(options: jobs_pb2.JobOptions, outputs: int, allowlist: Allowlist) -> None:
    """`outputs` is how many the spec has."""
    refuse_unknown_options(options)
    if abs(options.priority) > HIGHEST_PRIORITY:
        raise InvalidOption(f"A priority is from -{HIGHEST_PRIORITY} to {HIGHEST_PRIORITY}.")
    _check_labels(options.labels.items())
    if len(options.output_urls) not in (0, 1, outputs):
        raise InvalidOption(f"Give one output URL, or one for each of the {outputs} outputs.")
    urls = [("The input URL", options.input_url), ("The URL to notify", options.notify_url)]
    urls = [each for each in urls if each[1]] + [("An output URL", each) for each in options.output_urls]
    for subject, url in urls:
        if len(url) > _LONGEST_URL:
            raise InvalidOption(f"{subject} has more than {_LONGEST_URL:,} characters.")
        allowlist.check(url, subject)
    if options.notify_url.startswith("s3:"):
        raise InvalidOption("The URL to notify must be http or https.")
    if options.input_url in options.output_urls:
        raise InvalidOption("The output is the input itself; give it another name.", Reason.OUTPUT_IS_INPUT)


def shown(options: jobs_pb2.JobOptions) -> jobs_pb2.JobOptions:
    public = jobs_pb2.JobOptions()
    public.CopyFrom(options)
    public.input_url, public.notify_url = map(without_secrets, (options.input_url, options.notify_url))
    public.output_urls[:] = map(without_secrets, options.output_urls)
    return public


def job_filter(request: jobs_pb2.ListJobsRequest) -> JobFilter:
    if not set(request.states) <= set(_STATES):
        raise InvalidOption("A state to list is not one that this server knows.")
    if not all("=" in each for each in request.labels):
        raise InvalidOption("A label to list is written KEY=VALUE.")
    _check_labels([each.partition("=")[::2] for each in request.labels])
    return JobFilter(tuple(sorted({_STATES[each] for each in request.states})), tuple(request.labels))


def _check_labels(labels: Collection[tuple[str, ...]]) -> None:
    if len(labels) > _MOST_LABELS:
        raise InvalidOption(f"A job has at most {_MOST_LABELS} labels.")
    for key, value in labels:
        if not re.fullmatch(r"[A-Za-z0-9_./-]{1,63}", key):
            raise InvalidOption(f"A label's key is 1 to 63 letters, digits and _./-, not {quoted(key)}.")
        if len(value) > 256 or not value.isprintable():
            raise InvalidOption(f"The value of the label {key} must be at most 256 printable characters.")
