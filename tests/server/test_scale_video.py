"""ScaleVideo, Probe, GetCapabilities, health and reflection, through the generated stubs alone."""

import hashlib
import io
import subprocess
import sys

import grpc
import pytest
from google.protobuf import descriptor_pb2
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from framescale.media import MediaError
from framescale.server import embedded
from framescale.v1 import capabilities_pb2, probe_pb2, spec_pb2, video_pb2
from tests.server.clips import clip, decoded, shape
from tests.server.running import wait_until
from tests.server.stubs import TS, Y4M, OpenStream, output, refused, spec, upload

Request = video_pb2.ScaleVideoRequest


@pytest.mark.parametrize("extension", ["ts", "mkv", "mp4"])
def test_a_stock_client_completes_a_job(caller, extension):
    events = caller.exchange(upload(clip(extension), chunk=5000))
    assert events[0].accepted.source.video.width == 160
    assert events[0].accepted.outputs[0].codec == spec_pb2.CODEC_H264
    assert events[-1].result.outputs[0].frames == 25
    assert shape(output(events)) == ("80x60", 25)


def test_frames_larger_than_a_message_travel_both_ways(caller):
    video = clip("y4m", 2, "2560x1440", ("-pix_fmt", "yuv420p", "-chroma_sample_location", "left"))
    assert decoded(caller.scale(video, spec("100%", Y4M), chunk=4_000_000)) == decoded(video)


def test_the_server_and_the_embedded_run_make_the_same_ladder(caller):
    ladder = spec_pb2.VideoSpec(outputs=[{"size": "60p", "format": Y4M}, {"size": "30p", "format": Y4M}])
    remote = caller.exchange(upload(clip(), ladder))
    local = list(embedded.scale_video(ladder, io.BytesIO(clip())))
    assert remote[0].accepted.outputs == local[0].accepted.outputs
    assert [output(remote, index) for index in (0, 1)] == [output(local, index) for index in (0, 1)]
    assert shape(output(remote, 1)) == ("40x30", 25)


def test_the_embedded_run_writes_to_a_destination(tmp_path):
    events = list(embedded.scale_video(spec(), io.BytesIO(clip()), destinations=[tmp_path / "out"]))
    assert not any(event.HasField("chunk") for event in events)
    written = (tmp_path / "out").read_bytes()
    assert hashlib.sha256(written).hexdigest() == events[-1].result.outputs[0].sha256
    assert shape(written) == ("80x60", 25)
    with pytest.raises(MediaError, match="size"):
        next(embedded.scale_video(spec("huge"), io.BytesIO(clip())))


def test_the_embedded_run_loads_no_grpc():
    program = "import sys, framescale.server.embedded; sys.exit('grpc' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_output_flows_while_the_input_is_open(caller):
    messages = upload(clip("ts", 250), spec(format=TS, job={"low_latency": True}), chunk=4096)
    half = len(messages) // 2
    stream = OpenStream(caller.stub.ScaleVideo, *messages[:half])
    early = [next(stream.call)]
    while sum(len(event.chunk.data) for event in early) < 20_000:
        early.append(next(stream.call))
    size, frames = shape(b"".join(event.chunk.data for event in early))
    assert size == "80x60"
    assert frames > 0
    assert shape(output(early + stream.finish(*messages[half:]))) == ("80x60", 250)


def test_a_live_hls_ladder_yields_segments_while_the_input_is_open(caller, tmp_path):
    rungs = [spec(size, spec_pb2.FORMAT_HLS).outputs[0] for size in ("60p", "30p")]
    *messages, end = upload(clip("ts", 250), spec_pb2.VideoSpec(outputs=rungs, keyframe_interval_seconds=1))
    stream, early = OpenStream(caller.stub.ScaleVideo, *messages), []
    while len({event.chunk.output_index for event in early if event.chunk.part.endswith(".ts")}) < 2:
        early.append(next(stream.call))
    for event in early + stream.finish(end):
        if event.HasField("chunk"):
            with (tmp_path / (event.chunk.part or "master.m3u8")).open("ab") as file:
                file.write(event.chunk.data)
    playlists = [line for line in (tmp_path / "master.m3u8").read_text().split() if line.endswith(".m3u8")]
    assert [shape(tmp_path / name) for name in playlists] == [("80x60", 250), ("40x30", 250)]


def test_a_cut_from_a_stream_that_stays_open_ends(caller):
    messages = upload(clip("ts", 250), spec(job={"duration_seconds": 0.4}))
    stream = OpenStream(caller.stub.ScaleVideo, *messages[:-1])
    assert shape(output(list(stream.call))) == ("80x60", 10)


def test_cancelling_frees_the_worker_and_keeps_it_warm(caller):
    workers = caller.server.workers()
    stream = OpenStream(caller.stub.ScaleVideo, *upload(clip("ts", 250), spec(format=TS))[:-1])
    assert next(stream.call).HasField("accepted")
    stream.call.cancel()
    assert shape(caller.scale(clip())) == ("80x60", 25)
    assert caller.server.workers() == workers


def test_a_deadline_frees_the_worker(caller):
    stream = OpenStream(
        lambda requests, timeout: caller.stub.ScaleVideo(requests, timeout=0.3), Request(spec=spec())
    )
    assert stream.call.code() == grpc.StatusCode.DEADLINE_EXCEEDED
    assert shape(caller.scale(clip())) == ("80x60", 25)


@pytest.mark.parametrize(
    ("video", "asked", "reason", "kind"),
    [
        (b"Dear diary, " * 500, spec(), "NOT_A_VIDEO", "input"),
        (b"", spec(), "INPUT_EMPTY", "input"),
        (b"x", spec("enormous"), "INVALID_SIZE", "usage"),
        (b"x", spec(""), "INVALID_SIZE", "usage"),
        (b"x", spec(kernel="lanczoz3"), "INVALID_KERNEL", "usage"),
        (b"x", spec(kernel="é" * 20_000), "INVALID_KERNEL", "usage"),
        (b"x", spec(fit=99), "INVALID_OPTION", "usage"),
        (b"x", spec(preset="fast:keyint=1"), "INVALID_OPTION", "usage"),
        (b"x", spec(job={"hls_name": "../up"}), "INVALID_OPTION", "usage"),
        (b"x", spec(outputs=0, job={"tonemap": True}), "INVALID_OPTION", "usage"),
        (
            b"x",
            spec_pb2.VideoSpec.FromString(spec().SerializeToString() + b"\xf8\x07\x01"),
            "INVALID_OPTION",
            "usage",
        ),
        (b"x", spec(format=TS, codec=spec_pb2.CODEC_VP9), "INCOMPATIBLE_CODEC", "usage"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_a_reason_and_a_sentence_without_paths(caller, video, asked, reason, kind):
    with refused(reason) as refusal:
        caller.scale(video, asked)
    assert (refusal.code, refusal.facts["kind"]) == (grpc.StatusCode.INVALID_ARGUMENT, kind)
    assert refusal.retry_seconds is None
    assert str(caller.server.data_dir) not in refusal.message
    assert "\n" not in refusal.message


def test_a_bad_spec_is_refused_without_waiting_for_a_worker(caller):
    busy = caller.occupy_worker()
    with refused("INVALID_SIZE"):
        caller.scale(clip(), spec("enormous"))
    busy.call.cancel()


def test_a_checksum_is_checked_if_given(caller):
    *messages, end = upload(clip())
    end.end.sha256 = hashlib.sha256(clip()).hexdigest().upper()
    assert shape(output(caller.exchange([*messages, end]))) == ("80x60", 25)
    end.end.sha256 = hashlib.sha256(b"another").hexdigest()
    with refused("CHECKSUM_MISMATCH"):
        caller.exchange([*messages, end])


def test_probe_describes_and_plans(caller):
    messages = upload(clip("mp4"), spec("60p"), probe_pb2.ProbeRequest, chunk=5000)
    planned = caller.stub.Probe(iter(messages))
    assert (planned.outputs[0].width, planned.outputs[0].height) == (80, 60)
    plain = caller.stub.Probe(iter(messages[1:]))
    video = plain.source.video
    assert (video.width, video.height, video.frame_rate.numerator, video.pix_fmt) == (160, 120, 25, "yuv420p")
    assert plain.source.duration_seconds == pytest.approx(1)
    assert not plain.outputs


def test_probe_answers_before_the_upload_ends(caller):
    messages = upload(clip("mkv", 250), kind=probe_pb2.ProbeRequest)
    assert OpenStream(caller.stub.Probe.future, *messages[:-1]).call.result().source.video.width == 160
    wait_until(lambda: caller.server.metric("workers", state="idle") == 1)


def test_capabilities(caller):
    answer = caller.stub.GetCapabilities(capabilities_pb2.GetCapabilitiesRequest())
    assert {"lanczos3", "bicubic"} <= set(answer.kernels)
    assert {"yuv420p", "rgb24"} <= set(answer.frame_pix_fmts)
    codecs = {support.format: list(support.codecs) for support in answer.formats}
    assert codecs[spec_pb2.FORMAT_WEBM] == [spec_pb2.CODEC_VP9, spec_pb2.CODEC_AV1]
    assert answer.limits["max_upload_bytes"] == 256 * 2**30
    assert answer.durable_jobs


def test_health_answers_while_every_worker_is_busy(caller):
    busy = caller.occupy_worker()
    assert caller.health() == caller.health("framescale.v1.ScalerService") == "SERVING"
    busy.call.cancel()


def test_reflection_lists_methods_that_are_all_served(caller):
    ask = reflection_pb2.ServerReflectionRequest
    requests = [ask(list_services=""), ask(file_containing_symbol="framescale.v1.ScalerService")]
    listed, described = reflection_pb2_grpc.ServerReflectionStub(caller.channel).ServerReflectionInfo(
        iter(requests)
    )
    names = {service.name for service in listed.list_services_response.service}
    assert {"framescale.v1.ScalerService", "grpc.health.v1.Health"} <= names
    file = descriptor_pb2.FileDescriptorProto.FromString(
        described.file_descriptor_response.file_descriptor_proto[0]
    )
    assert len(file.service[0].method) >= 11
    for method in file.service[0].method:
        with refused("MALFORMED_MESSAGE"):
            list(caller.channel.stream_stream(f"/framescale.v1.ScalerService/{method.name}")(iter([b"\xff"])))
