"""Help, mistakes, and what the command loads."""

import re

import pytest

from tests.cli.command import framescale, refusal

HEAVY = {"av", "numba", "llvmlite", "numpy", "grpc", "google.protobuf"}


def imported(*words):
    out, errors = framescale(*words, environment={"PYTHONPROFILEIMPORTTIME": "1"})
    return out, set(re.findall(r"\| +([\w.]+)$", errors, re.MULTILINE))


@pytest.mark.parametrize("command", ["", "scale", "probe", "serve", "health", "jobs submit", "kernels"])
def test_help_has_examples_and_loads_nothing_heavy(command):
    out, modules = imported(*command.split(), "--help")
    assert f"\n  framescale {command.partition(' ')[0]}" in out.partition("examples:")[2]
    assert "argparse" in modules and not modules & HEAVY


def test_an_embedded_run_loads_no_grpc(video):
    assert imported("scale", video, "out.mp4", "--size", "60p")[1] & {"av", "grpc"} == {"av"}


def test_a_remote_run_loads_no_codec(video, server):
    _, modules = imported("scale", video, "out.mp4", "--size", "60p", "--server", server.address)
    assert modules & HEAVY == {"grpc", "google.protobuf"}


def test_version():
    assert re.fullmatch(r"framescale \d+\.\d+\.\d+\n", framescale("--version")[0])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("resize a b", "There is no command 'resize', only scale, probe"),
        ("scale", "IN and OUT are missing; see `framescale scale --help`."),
        ("scale a b.mp4", "add --size"),
        ("scale a b.mp4 720p", "'720p' is one argument too many"),
        ("scale a b.mp4 --size", "--size needs a value"),
        ("scale a b.mp4 --sise 720p", "did you mean --size?"),
        ("scale a b.mp4 --size 720p -pix_fmt gray", "did you mean --pix-fmt?"),
        ("scale a b.mp4 --size 720p --fit fill", "contain, cover, pad or stretch"),
        ("scale a b.avi --size 720p", "end it in .mp4"),
        ("scale a b.mp4 --size 720p,360p", "put {size} in"),
        ("scale a - --size 720p --json", "cannot both go to stdout"),
        ("probe a --tonemap", "add --size"),
        ("health --server 127.0.0.1:0 --retry-seconds nan", "must be 0 or more"),
        ("jobs", "ACTION is missing"),
    ],
)
def test_wrong_usage(line, words):
    assert words in refusal(*line.split(), status=2)
