"""Where each output goes and what its files are called, for a client and for a server that writes URLs."""

from framescale.targets.names import asked_format, format_of, name_parts
from framescale.targets.places import (
    NUMBER_FIELD,
    SIZE_FIELD,
    Destination,
    Target,
    delivery_to,
    fit_to_targets,
    rearrange,
    targets_at,
    targets_for,
    with_field,
    with_rungs,
)

__all__ = [
    "NUMBER_FIELD",
    "SIZE_FIELD",
    "Destination",
    "Target",
    "asked_format",
    "delivery_to",
    "fit_to_targets",
    "format_of",
    "name_parts",
    "rearrange",
    "targets_at",
    "targets_for",
    "with_field",
    "with_rungs",
]
