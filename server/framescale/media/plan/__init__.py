"""Every decision about a job, as pure functions on the model. No PyAV."""

from framescale.media.plan.arrays import expected_frames, plan_reading, to_source
from framescale.media.plan.audio import WEB_SAMPLE_RATE, audio_layout, holds_change, loss_of_channels
from framescale.media.plan.crf_search import FileSize, SizeSearch, VmafSearch, in_words
from framescale.media.plan.geometry import Pair
from framescale.media.plan.outputs import PlannedOutput
from framescale.media.plan.pacing import Pacing
from framescale.media.plan.pictures import Pictures
from framescale.media.plan.planner import plan_job
from framescale.media.plan.presentation import master_order
from framescale.media.plan.renditions import Plan, Rendition
from framescale.media.plan.report import output_plan
from framescale.media.plan.side_data import CAPTIONS, OF_FRAMES, PROFILE, VIVID, VIVID_OWNER
from framescale.media.plan.target import Target, assumed_color, raw_target
from framescale.media.plan.tracks import TEXT_CODECS, timecode_form

__all__ = [
    "CAPTIONS",
    "OF_FRAMES",
    "PROFILE",
    "TEXT_CODECS",
    "VIVID",
    "VIVID_OWNER",
    "WEB_SAMPLE_RATE",
    "FileSize",
    "Pacing",
    "Pair",
    "Pictures",
    "Plan",
    "PlannedOutput",
    "Rendition",
    "SizeSearch",
    "Target",
    "VmafSearch",
    "assumed_color",
    "audio_layout",
    "expected_frames",
    "holds_change",
    "in_words",
    "loss_of_channels",
    "master_order",
    "output_plan",
    "plan_job",
    "plan_reading",
    "raw_target",
    "timecode_form",
    "to_source",
]
