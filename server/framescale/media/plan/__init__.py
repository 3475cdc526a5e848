"""Every decision about a job, as pure functions on the model. No PyAV."""

from framescale.media.plan.renditions import Plan, Rendition
from framescale.media.plan.target import Target, choose_target, raw_target

__all__ = ["Plan", "Rendition", "Target", "choose_target", "raw_target"]
