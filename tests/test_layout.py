"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
import subprocess
import sys
from pathlib import Path

from framescale.catalog import containers
from tests.server.clips import X264, clip, shape

ROOT = Path(__file__).parents[1]
# A few demuxers have the name of a codec, and codecs may be compared.
CODECS = {"h264", "hevc", "av1", "mjpeg", "dnxhd", "gif", "h261", "h263", "mp3", "aac", "ac3", "eac3", "flac"}
NAMES = {*containers.INPUT_FORMATS, *containers.EXTENSIONS} - CODECS
NAMES |= {name for each in containers.FORMATS.values() for name in (each.name, each.muxer)}


def named_containers(source):
    """Wherever they stand, for a name in a tuple or a constant is on its way to a comparison."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.lstrip(".") in NAMES:
            yield node.value
        elif isinstance(node, ast.Attribute) and node.attr.removeprefix("FORMAT_").lower() in NAMES:
            yield node.attr


def test_only_the_table_names_containers():
    assert sorted(named_containers("x in ('.m3u8', 'avi', pb.FORMAT_HLS)")) == [".m3u8", "FORMAT_HLS", "avi"]
    sources = [path for path in ROOT.glob("*/framescale/**/*.py") if "_pb2" not in path.name]
    found = {path.name: set(named_containers(path.read_text())) for path in sources}
    assert found.pop("containers.py")
    assert {name: each for name, each in found.items() if each} == {
        # These give a name to FFmpeg or to a file, and decide nothing by it.
        "container.py": {"nut", "webp_anim"},
        "segmenter.py": {".m3u8"},
        "stream_header.py": {"mp4"},
        "video_track.py": {"matroska"},
        "webvtt.py": {".m3u8"},
    }


def test_a_video_is_scaled_in_pieces_without_dask(tmp_path):
    program = """if True:
        import sys
        sys.modules["distributed"] = sys.modules["dask"] = None
        from framescale import cluster, media
        from framescale.cluster.worker import scale_piece

        class Here:
            def scale(self, request, pieces):
                for number, piece in enumerate(pieces):
                    print(number, end=" ")
                    yield number, scale_piece(request, piece, 1)

        spec = media.JobSpec(outputs=(media.OutputSpec(size="60p"),))
        *_, result = cluster.run(spec, sys.stdin.buffer, Here(), piece_seconds=0.4, files={0: sys.argv[1]})
        print(result.warnings)
    """
    video = clip("mp4", frames=50, options=(*X264, "-g", "12", "-sc_threshold", "0"))
    out = tmp_path / "out.mp4"
    done = subprocess.run([sys.executable, "-c", program, out], input=video, capture_output=True)
    assert (done.stdout, done.stderr) == (b"0 1 2 3 ()\n", b"")
    assert shape(out.read_bytes()) == ("80x60", 50)


def test_planning_a_job_loads_no_compiler():
    program = """if True:
        import sys
        from framescale.local import LocalClient

        print(LocalClient().probe(sys.stdin.buffer, size="60p").outputs[0].width, "llvmlite" in sys.modules)
    """
    done = subprocess.run([sys.executable, "-c", program], input=clip(), capture_output=True)
    assert (done.stdout, done.stderr) == (b"80 False\n", b"")
