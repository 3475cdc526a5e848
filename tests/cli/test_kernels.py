"""`framescale kernels`, run in this process so that the loops load once."""

import json
import re
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

from framescale.cli.main import main
from framescale.engine import get_kernel, kernel_names
from framescale.engine.analysis import design_kernel

RED = (200, 30, 40)


@pytest.fixture
def kernels(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        status = main(["kernels", *map(str, words)])
        return status, *capsys.readouterr()

    return run


def ffmpeg(arguments, path, data=None):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *arguments.split(), path]
    subprocess.run(command, input=data, check=True)
    return path


@pytest.fixture(scope="module")
def picture():
    """Grey texture, with a red square around (40, 30)."""
    grain = np.random.default_rng(0).integers(70, 180, (60, 80), np.uint8)
    image = np.array(Image.fromarray(grain).resize((320, 240), Image.Resampling.LANCZOS).convert("RGB"))
    image[10:50, 20:60] = RED
    return image


@pytest.fixture(scope="module")
def clip(picture, tmp_path_factory):
    """One second of grey, then two of the picture."""
    frames = np.stack([np.full_like(picture, 128)] * 5 + [picture] * 10)
    arguments = "-f rawvideo -pix_fmt rgb24 -s 320x240 -r 5 -i - -vf scale=out_color_matrix=bt709"
    arguments += " -pix_fmt yuv420p -colorspace bt709 -c:v ffv1"
    return ffmpeg(arguments, tmp_path_factory.mktemp("kernels") / "clip.mkv", frames.tobytes())


def red_pixels(path):
    return (np.abs(np.asarray(Image.open(path)).astype(int) - RED).max(axis=2) <= 4).sum()


def test_list_describes_every_kernel(kernels):
    status, table, _ = kernels("list")
    assert status == 0
    assert re.search(r"^lanczos3 +3 +9 +1 +yes +The usual one", table, re.MULTILINE)
    assert re.search(r"^ +bicubic +a from -2 to 0", table, re.MULTILINE)
    listed = {row["name"]: row for row in json.loads(kernels("list", "--json")[1])["kernels"]}
    assert tuple(listed) == kernel_names()
    assert [listed["mitchell"][key] for key in ("radius", "taps", "order", "interpolates")] == [
        2,
        6,
        2,
        False,
    ]
    assert listed["sinc"]["taps"] is None


def test_the_manual_names_every_kernel():
    manual = (Path(__file__).parents[2] / "docs" / "kernels.md").read_text()
    assert [name for name in kernel_names() if f"`{name}`" not in manual] == []


def test_plot_labels_each_kernel_and_keeps_an_existing_file(kernels):
    assert kernels("plot", "bicubic,said:chi=0.3,eta=0.5,quasi3", "-o", "k.svg")[0] == 0
    drawn = Path("k.svg").read_text()
    assert all(f"<!-- {name} -->" in drawn for name in ("bicubic", "said:chi=0.3,eta=0.5", "quasi3"))
    status, _, complaint = kernels("plot", "area", "-o", "k.svg")
    assert (status, "--overwrite" in complaint, Path("k.svg").read_text()) == (1, True, drawn)
    assert kernels("plot", "area", "-o", "k.svg", "--overwrite")[0] == 0
    assert "<!-- area -->" in Path("k.svg").read_text()


def test_plot_without_matplotlib_names_the_extra(kernels, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    status, _, complaint = kernels("plot", "bicubic", "-o", "k.png")
    assert (status, "[plot]" in complaint) == (1, True)


def test_compare_scores_a_round_trip_as_pillow_does(kernels, clip, tmp_path):
    words = "--size 25% --start 1 --kernel bilinear lanczos3 -o crops.png --json"
    status, output, _ = kernels("compare", clip, *words.split())
    result = json.loads(output)
    assert (status, result["width"], result["height"], result["frames"]) == (0, 80, 60, 3)
    raw = ffmpeg("-i - -ss 1 -frames:v 1 -f rawvideo", tmp_path / "frame", clip.read_bytes())
    luma = np.fromfile(raw, np.uint8, 320 * 240).reshape(240, 320)
    for row, method in zip(result["kernels"], ("BILINEAR", "LANCZOS"), strict=True):
        small = Image.fromarray(luma).resize((80, 60), Image.Resampling[method])
        error = np.mean((np.asarray(small.resize((320, 240), Image.Resampling.BICUBIC), float) - luma) ** 2)
        assert row["psnr"] == pytest.approx(10 * np.log10(255**2 / error), abs=0.3)


def test_compare_shows_the_chosen_place_of_a_detailed_frame_in_its_colours(kernels, clip):
    words = ["--size", "50%", "--kernel", "nearest", "area", "--zoom", "4", "-o"]
    status, table, _ = kernels("compare", clip, *words, "square.png", "--at", "40,30")
    assert status == 0
    assert [line.split()[0] for line in table.splitlines()] == ["kernel", "nearest", "area"]
    assert 2 * (14 * 4) ** 2 <= red_pixels("square.png") <= 2 * (20 * 4) ** 2
    kernels("compare", clip, *words, "corner.png", "--at", "320,240")
    remarks = kernels("compare", clip, *words, "grey.png", "--at", "40,30", "--start", "0", "--frames", "1")[
        2
    ]
    assert "no detail" in remarks
    assert red_pixels("corner.png") == red_pixels("grey.png") == 0


def test_compare_draws_untagged_hd_as_bt709(kernels, tmp_path):
    green = "-f lavfi -i color=0x20C040:s=1280x720:d=0.04,format=rgb24,scale=out_color_matrix=bt709"
    source = ffmpeg(f"{green},format=yuv420p,setparams=colorspace=unknown -c:v ffv1", tmp_path / "hd.mkv")
    assert kernels("compare", source, "-o", "sheet.png", "--size", "50%", "--kernel", "area")[0] == 0
    colours = Image.open("sheet.png").convert("RGB").getcolors(1 << 24)
    commonest = max(each for each in colours if each[1][1] - each[1][0] > 100)[1]
    assert commonest == pytest.approx((0x20, 0xC0, 0x40), abs=3)


def test_compare_takes_the_size_as_displayed(kernels, clip, tmp_path):
    turned = ffmpeg("-display_rotation 90 -i - -c:v libx264", tmp_path / "upright.mp4", clip.read_bytes())
    result = json.loads(kernels("compare", turned, "--size", "120x", "-o", "c.jpg", "--json")[1])
    assert (result["width"], result["height"], len(result["kernels"])) == (120, 160, 8)


@pytest.mark.parametrize(
    ("words", "status", "advice"),
    [
        ("plot lancos3 -o k.png", 2, "did you mean lanczos3"),
        ("plot bicubic:a=nan -o k.png", 2, "from -2 to 0"),
        ("plot bicubic -o k.txt", 2, ".png .svg"),
        ("plot bicubic -o nowhere/k.png", 1, "its folder does not exist"),
        ("compare CLIP --size huge -o k.png", 2, "720p"),
        ("compare CLIP --size 100% -o k.png", 2, "320x240 already"),
        ("compare CLIP --size 50% --at 400,0 -o k.png", 2, "within the 320x240"),
        ("compare CLIP --size 50% --frames 0 -o k.png", 2, "from 1 to 30"),
        ("compare CLIP --size 50% --start nan -o k.png", 2, "start"),
        ("compare CLIP --size 50% --start 99 -o k.png", 2, "lasts 3.00 seconds"),
        ("compare - --size 50% -o k.png", 2, "not a pipe"),
        ("compare missing.mp4 --size 50% -o k.png", 1, "missing.mp4"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(kernels, clip, tmp_path, words, status, advice):
    found, output, complaint = kernels(*(clip if word == "CLIP" else word for word in words.split()))
    assert (found, output, complaint.count("\n"), list(tmp_path.iterdir())) == (status, "", 1, [])
    assert advice in complaint


def test_design_prints_only_a_kernel_on_stdout(kernels, clip):
    status, name, remarks = kernels("design", "--degree", "2")
    assert (status, name, "up to 0.339" in remarks) == (0, design_kernel(2).kernel + "\n", True)
    measured = json.loads(kernels("design", clip, "--degree", "2", "--json")[1])
    assert measured["exponent"] > 3 and get_kernel(measured["kernel"]).name != name.strip()
    status, name, complaint = kernels("design", "--exponent", "7")
    assert (status, name, "from 0 to 3" in complaint) == (2, "", True)
