"""One job run on a single machine and on a cluster, and a separate FFmpeg's word on the two results."""

from dataclasses import dataclass, fields

from framescale import cluster, media
from tests.media.ffmpeg import ffmpeg
from tests.media.jobs import Done

_OUTPUT_OPTIONS = {field.name for field in fields(media.OutputSpec)}


def job(size="96x", format="mkv", codec="ffv1", **options):
    of_output = {name: options.pop(name) for name in _OUTPUT_OPTIONS & set(options)}
    return media.JobSpec(
        outputs=(media.OutputSpec(size=size, format=format, codec=codec, **of_output),), **options
    )


def contents(path):
    """The time, duration and checksum of each decoded frame, then of each packet of the other streams."""
    lines = ffmpeg(
        "-copyts -i",
        path,
        "-map 0 -c copy -c:v rawvideo -fps_mode passthrough -enc_time_base:v demux -f framecrc -",
    )
    rows = [line for line in lines.stdout.decode().splitlines() if not line.startswith("#")]
    assert rows and not lines.stderr
    return sorted(rows, key=lambda row: row.partition(",")[0])


@dataclass
class Pair:
    alone: Done
    split: Done

    @property
    def pieces(self):
        return len({event.frames for event in self.split.events if isinstance(event, media.Progress)})

    @property
    def refusal(self):
        return self.split.warnings.get("NOT_SPLIT")

    def assert_same(self):
        assert contents(self.split.path) == contents(self.alone.path)
        self.assert_same_report()

    def assert_same_report(self):
        alone, split = self.alone, self.split
        assert split.accepted == alone.accepted
        assert (split.output.frames, split.output.duration) == (alone.output.frames, alone.output.duration)
        assert {code: text for code, text in split.warnings.items() if code != "NOT_SPLIT"} == alone.warnings
        said = [event for event in split.events if isinstance(event, media.JobWarning)]
        assert sorted(map(repr, said)) == sorted(map(repr, split.events[-1].warnings))


def run_both(workers, source, folder, seconds=0.4, **options):
    spec = job(**options)
    alone, split = (folder / f"{name}.{spec.outputs[0].format}" for name in ("alone", "split"))
    return Pair(
        Done(alone, list(media.run(spec, source, files={0: alone}))),
        Done(split, list(cluster.run(spec, source, workers, piece_seconds=seconds, files={0: split}))),
    )
