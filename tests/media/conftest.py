import hashlib
from dataclasses import fields

import pytest

from framescale import media
from tests.media.ffmpeg import ffmpeg
from tests.media.jobs import Done, Pipe

OUTPUT_OPTIONS = {field.name for field in fields(media.OutputSpec)}


@pytest.fixture(scope="session")
def make(tmp_path_factory):
    """`make("a.mp4", ...)` runs FFmpeg with those arguments, once however often it is asked."""
    folder = tmp_path_factory.mktemp("inputs")

    def make(name, *arguments):
        path = folder / f"{hashlib.sha256(repr(arguments).encode()).hexdigest()[:10]}-{name}"
        if not path.exists():
            ffmpeg(*arguments, path)
        return path

    return make


@pytest.fixture
def scale(tmp_path):
    """Runs a job with one output. Keywords are those of the two specs and of `run`."""
    made = []

    def scale(source, size="96x", format="mp4", *, piped=False, limits=None, threads=2, **options):
        if "codec" not in options and format != "y4m":
            options.setdefault("preset", "veryfast")
        of_output = {name: options.pop(name) for name in OUTPUT_OPTIONS & set(options)}
        output = media.OutputSpec(size=size, format=format, **of_output)
        path = tmp_path / f"out{len(made)}.{format}"
        made.append(path)
        spec = media.JobSpec(outputs=(output,), **options)
        source = Pipe(source.read_bytes()) if piped else source
        return Done(path, list(media.run(spec, source, files={0: path}, limits=limits, threads=threads)))

    return scale


@pytest.fixture
def refusal(scale, tmp_path):
    """Like `scale`, for a job that must fail with one sentence and no output."""

    def refusal(*arguments, **options):
        before = set(tmp_path.glob("out*"))
        with pytest.raises(media.MediaError) as caught:
            scale(*arguments, **options)
        message = caught.value.message
        assert message.endswith(".") and ". " not in message and "\n" not in message and "/" not in message
        assert set(tmp_path.glob("out*")) == before
        return caught.value

    return refusal
