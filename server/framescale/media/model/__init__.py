"""The values that a job is described by, and what its stages share. No PyAV."""

from framescale.media.model.context import JobContext, Source
from framescale.media.model.errors import writing_to_disk

__all__ = ["JobContext", "Source", "writing_to_disk"]
