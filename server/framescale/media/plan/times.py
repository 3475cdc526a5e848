"""Times that depend on the input's length: percentages, and those of one output that lie past the end."""

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Any, TypeVar

from framescale.media.model.read_spec import ReadSpec
from framescale.media.model.spec import JobSpec, OutputSpec
from framescale.media.model.warnings import WarningCode, Warnings

_SHORTEST = 0.001
_DOUBT = 0.5
"""The seconds by which the length that a container states is often too long."""

_Spec = TypeVar("_Spec", JobSpec, ReadSpec)


def in_seconds(spec: _Spec, length: float) -> _Spec:
    """Return a spec whose own percentages of the input's `length` have become seconds."""
    spec = replace(spec, **_span(spec, "", length))
    return replace(spec, **_moments(spec, length)) if isinstance(spec, ReadSpec) else spec


def fitted(
    job: JobSpec, stated: float | None, measure: Callable[[], float | None], warnings: Warnings
) -> JobSpec:
    """Return the job with each output's times in seconds, and moved into the part of the input that the job
    keeps.

    `stated` is the length of that part according to the container. `measure` finds its exact length, or
    `None`, and is slower.
    """

    def fit(output: OutputSpec) -> OutputSpec:
        latest = (output.excerpt_start or 0) + max(output.at, default=0) * (len(job.outputs) > 1)
        doubtful = output.has_percentages or (latest and (stated is None or latest > stated - _DOUBT))
        if not doubtful or (length := measure() or stated or 0) <= 0:
            return output
        return _moved(replace(output, **_span(output, "excerpt_", length)), job, length, warnings)

    return replace(job, outputs=tuple(map(fit, job.outputs)))


def _moved(output: OutputSpec, job: JobSpec, length: float, warnings: Warnings) -> OutputSpec:
    """Move an output's start or stills back if they lie past the end, so that a short video still gets
    every output.

    A job whose only output is stills is left as it is, and is refused later.
    """
    asked, is_alone = output.excerpt_start or 0, len(job.outputs) == 1
    if asked > length - _SHORTEST and not (is_alone and job.only_stills):
        output = replace(output, excerpt_start=max(length - (output.excerpt_duration or length), 0))
    own = min(length - (output.excerpt_start or 0), output.excerpt_duration or length)
    output = replace(output, **_moments(output, own))
    if not is_alone and (last := max(output.at, default=0)) > own and not output.excerpt_duration:
        asked, output = last, replace(output, at=tuple(min(each, own - _SHORTEST) for each in output.at))
    elif asked == (output.excerpt_start or 0):
        return output
    message = f"The video lasts only {length:.2f} seconds, so what was to begin at {asked:g} begins earlier."
    warnings.warn(WarningCode.TIME_MOVED, message)
    return output


def _span(spec: JobSpec | ReadSpec | OutputSpec, prefix: str, length: float) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for name, least in ((f"{prefix}start", 0), (f"{prefix}duration", _SHORTEST)):
        if (percent := getattr(spec, f"{name}_percent")) is not None:
            changes |= {name: max(percent * length / 100, least), f"{name}_percent": None}
    return changes


def _moments(spec: ReadSpec | OutputSpec, length: float) -> dict[str, Any]:
    last = max(length - _SHORTEST, 0)
    pairs = zip_longest(spec.at, spec.at_percent, fillvalue=0.0)
    return {
        "at": tuple(time + min(percent * length / 100, last) for time, percent in pairs),
        "at_percent": (),
    }
