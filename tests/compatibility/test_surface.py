import json
import pickle
from pathlib import Path

import pytest

from framescale import cluster, media
from framescale.client import InvalidOption
from framescale.engine import Scaler
from tests.compatibility.surface import surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
# Its signature now leaves the reason empty; the test of errors below holds what it becomes.
RELEASED["client.InvalidOption()"][2] = "reason=''"
# The default kernel is now `auto`, as CHANGELOG.md says.
RELEASED["media.OutputSpec()"] = [
    "kernel='auto'" if each == "kernel='lanczos3'" else each for each in RELEASED["media.OutputSpec()"]
]
# No program could call these, as their first arguments were of private types.
del RELEASED["client.FrameStream()"], RELEASED["cluster.Cluster.scale()"]


def breaks(released, now):
    """Why a call that was written for the released parameters could fail or change."""
    positional = released[: next((n for n, each in enumerate(released) if each[0] == "*"), len(released))]
    now = [name if (name := each.partition("=")[0]) in released else each for each in now]  # A new default.
    lost = [each for each in released if each not in now]
    required = [each for each in now if each not in released and "=" not in each and each[0] != "*"]
    return lost + required + ["the order"] * (now[: len(positional)] != positional)


def test_a_changed_signature_is_noticed():
    released = ["a", "b=1", "*", "c=2"]
    assert not breaks(released, ["a", "b=1", "d=0", "*", "e=0", "c=2"])
    assert not breaks(released, ["a=0", "b=1", "*", "c=2"])
    for now in (
        ["a", "*", "b=1", "c=2"],
        ["a", "b=2", "*", "c=2"],
        ["a", "b=1", "*", "c=2", "d"],
        ["a", "b=1"],
    ):
        assert breaks(released, now)


def test_every_released_name_argument_flag_and_field_remains():
    now = surface()
    assert [key for key in RELEASED if key not in now] == []
    lost = {
        key: breaks(released, now[key]) if key.endswith("()") else set(released) - set(now[key])
        for key, released in RELEASED.items()
    }
    assert {key: each for key, each in lost.items() if each} == {}


def test_errors_keep_their_attributes_and_their_places_in_except_clauses():
    with pytest.raises(media.MediaError) as raised:
        media.Limits(max_outputs=1).check("max_outputs", 2, "It has 2")
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert error.reason is media.Reason.LIMIT_EXCEEDED and error.kind is media.Kind.LIMIT
        assert (error.limit, error.message) == ("max_outputs", str(error))
    with pytest.raises(media.MediaError) as raised:
        media.parse_size("huge")
    assert not isinstance(raised.value, ValueError)
    assert not isinstance(cluster.ClusterError("Gone."), media.MediaError)
    error = InvalidOption("Wrong.")
    assert (error.reason, error.retry_after, error.request_id) == ("INVALID_OPTION", None, "")


def test_a_scalers_attributes():
    scaler = Scaler([64, 48], [32, 24], "nv12", threads=2, out_pix_fmt="yuv420p", backend="portable")
    assert (scaler.src_size, scaler.dst_size, scaler.threads) == ((64, 48), (32, 24), 2)
    assert (scaler.pix_fmt, scaler.out_pix_fmt, scaler.backend) == ("nv12", "yuv420p", "portable")
    assert "horizontal 64 to 32" in str(scaler.plan)
