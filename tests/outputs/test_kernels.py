"""Kernels that are more than a name, in a whole job."""

from pathlib import Path

import numpy as np
import pytest

from framescale.engine import resize
from framescale.engine.analysis import design_kernel
from tests.media import ffmpeg
from tests.media.jobs import SHORT


@pytest.mark.parametrize("kernel", ["designed", "ewa-lanczos", "inverse-quadratic:epsilon=0.5"])
def test_a_job_scales_as_the_engine_does(anywhere, make, kernel):
    kernel = design_kernel(3, 1.0).kernel if kernel == "designed" else kernel
    source = make("a.mkv", SHORT, "-c:v ffv1 -pix_fmt yuv420p")
    anywhere(source, "a.y4m", size="120x80", kernel=kernel)
    luma = ffmpeg.planes(source, (192, 128))[0].astype(np.uint8)
    assert np.abs(ffmpeg.planes(Path("a.y4m"), (120, 80))[0] - resize(luma, (120, 80), kernel)).max() <= 1
