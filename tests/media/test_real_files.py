"""Real videos from phones, cameras and broadcasts, embedded and through a server, judged by FFmpeg."""

import random
import re

import numpy as np
import pytest
from av.video.reformatter import VideoReformatter

from framescale.client import Client
from framescale.local import LocalClient
from framescale.media.filters import deinterlacer
from framescale.media.libav import filter_graph, frames
from framescale.media.output.encoder_pass import EncoderPass
from tests.media import ffmpeg
from tests.media.jobs import EXACT
from tests.server.running import running_server

# The size at 360p, worked out from each file's stored size, pixel aspect ratio and rotation.
SIZES = {
    "anamorphic_h264_sar2-1.mp4": (1280, 360),
    "anamorphic_mpeg2_pal.mxf": (480, 360),
    "animated_64x48.gif": (480, 360),
    "coverart_h264_aac.mkv": (480, 360),
    "editlist_bframes_h264_444_1fps.mp4": (440, 360),
    "fragmented_h264_1080p_rot90_aac51.mp4": (360, 640),
    "h264_1080p25_aac_fullrange_icc.mp4": (640, 360),
    "h264_1080p50_pcm_xvycc.mov": (640, 360),
    "h264_1080p_6min_lowbitrate.mp4": (640, 360),
    "h264_720p60_aac_10s_start_offset.ts": (640, 360),
    "hdr10_av1_1080p_mdcv_clli.mp4": (640, 360),
    "hevc_1080p_aac51.ts": (640, 360),
    "hlg_dolbyvision8_hevc10_rot90_editlist.mp4": (360, 640),
    "interlaced_dv_ntsc_411_sar10-11.mov": (480, 360),  # Its clean aperture is 704 wide.
    "interlaced_h264_1080i_ac3.mts": (640, 360),
    "mpeg4_mp3.avi": (864, 360),
    "multi_2video_2audio_2subs_nasa.mp4": (640, 360),
    "odd_161x121_vp9.webm": (480, 360),
    "phone_android_4k60_h264_rot90_fullrange.mp4": (360, 640),
    "prores422hq.mov": (480, 360),
    "reschange_vp9.ivf": (640, 360),
    "vp9_10bit_profile2.webm": (640, 360),
    "vp9_alpha_720p60.webm": (640, 360),
    "wmv2_wma.wmv": (648, 360),
}
SECONDS = {
    "h264_1080p_6min_lowbitrate.mp4": 2,
    "vp9_alpha_720p60.webm": 1,
    "h264_720p60_aac_10s_start_offset.ts": 2,
}
OPTIONS = {"size": "360p", "kernel": "lanczos3", "preset": "ultrafast", "crf": 16}


@pytest.fixture(scope="module")
def client(test_data, tmp_path_factory):
    with (
        running_server(tmp_path_factory.mktemp("server"), workers=1, threads=2) as server,
        Client(server.address) as client,
    ):
        yield client


@pytest.fixture
def swscale_resizes(monkeypatch):
    """Watches the three ways into libswscale: a reformatter, a filter, and a frame unlike its encoder."""
    sizes = []

    class Reformatter:
        def reformat(self, frame, **options):
            result = VideoReformatter().reformat(frame, **options)
            sizes.append((frame.width, frame.height, result.width, result.height))
            return result

    class FilterGraph(filter_graph.FilterGraph):
        def filter(self, frame):
            for result in super().filter(frame):
                if frame is not None:
                    sizes.append((frame.width, frame.height, result.width, result.height))
                yield result

    def packets(encoder, frame, real=EncoderPass._packets):
        if frame is not None:
            context = encoder._context
            assert frame.format.name == context.pix_fmt
            sizes.append((frame.width, frame.height, context.width, context.height))
        return real(encoder, frame)

    monkeypatch.setattr(frames, "VideoReformatter", Reformatter)
    monkeypatch.setattr(deinterlacer, "FilterGraph", FilterGraph)
    monkeypatch.setattr(EncoderPass, "_packets", packets)
    return lambda: not sizes or any(each[:2] != each[2:] for each in sizes)


def luma(path, size, filters="null", *options):
    """Code values of every tenth frame, which no conversion of range or matrix has touched."""
    scaling = f"scale={size[0]}:{size[1]}:flags=lanczos:in_range=pc:out_range=pc"
    select = rf"{filters},select=not(mod(n\,10)),extractplanes=y,{scaling}"
    data = ffmpeg.ffmpeg(
        *options,
        "-i",
        path,
        f"-map 0:V:0 -fps_mode passthrough -vf {select} -frames:v 3 -pix_fmt gray -f rawvideo -",
    )
    return np.frombuffer(data.stdout, np.uint8).astype(float)


@pytest.mark.parametrize("name", SIZES)
def test_a_real_file_scales_to_360p(test_data, scale, client, swscale_resizes, tmp_path, name):
    source, seconds = test_data / "media" / name, SECONDS.get(name)
    done = scale(source, duration=seconds, **OPTIONS)
    assert not swscale_resizes()
    before, after = ffmpeg.video(source, f"-t {seconds + 1}" if seconds else ""), done.video()
    assert (after.size, after.sar, after.scan) == (SIZES[name], "1/1", "P")
    if seconds:
        before.times = before.times[before.times < before.times[0] - after.times[0] + seconds - 0.001]
    if name == "reschange_vp9.ivf":  # Every frame has the time 0.
        before.times = np.arange(len(before.times)) / 25
    if name.startswith("interlaced"):
        before.times = np.column_stack((before.times, before.times + np.diff(before.times)[0] / 2)).ravel()
    assert after.times - after.times[0] == pytest.approx(before.times - before.times[0], abs=0.001)
    assert after.pix_fmt.replace("yuvj", "yuv") == (
        "yuv420p10le" if name.startswith(("hdr", "hlg")) else "yuv420p"
    )
    if before.color[1] != "gbr":
        assert (after.color[0] == "pc") == (before.color[0] == "pc")
        assert all(
            old in (new, "unknown") for old, new in zip(before.color[1:], after.color[1:], strict=True)
        )

    filters, options = "bwdif=send_field:deint=interlaced", ""
    if "alpha" in name or "gif" in name:
        filters = (
            "format=gbrap,premultiply=inplace=1,scale=out_color_matrix=bt709:out_range=tv,format=yuv444p"
        )
        options = "-c:v libvpx-vp9" * ("alpha" in name)
        filters = f"setparams=colorspace=bt709,{filters}" if options else filters
    assert ffmpeg.psnr(luma(done.path, after.size), luma(source, after.size, filters, options)) > 35

    tracks = len(re.findall("Stream #.*Audio", ffmpeg.header(source)))
    assert len(re.findall("Stream #.*Audio", ffmpeg.header(done.path))) == tracks
    if tracks:
        heard, expected = ffmpeg.audio(done.path, after.times[0]), ffmpeg.audio(source, before.times[0])
        assert seconds or len(heard) == pytest.approx(len(expected), abs=0.05 * ffmpeg.AUDIO_RATE)
        assert not expected.any() or ffmpeg.lag(heard, expected[: len(heard)]) == pytest.approx(0, abs=0.002)

    client.scale_video(source, remote := tmp_path / "remote.mp4", duration=seconds, **OPTIONS)
    ours, theirs = (
        ffmpeg.ffmpeg("-i", path, "-map 0 -c copy -f framecrc -").stdout for path in (done.path, remote)
    )
    assert ours == theirs


def shown(source, size, *options):
    """As a player shows it, in RGB. Left alone, FFmpeg would take untagged HD for BT.601."""
    before = ffmpeg.video(source, "-t 0.1")
    untagged_hd = before.color[1] == "unknown" and before.size[0] >= 1280
    filters = "setparams=colorspace=bt709" if untagged_hd else "null"
    if "interlaced" in source.name:
        filters += ",bwdif=send_frame:deint=interlaced"
    if source.suffix == ".gif" or "alpha" in source.name:
        filters += ",format=gbrap,premultiply=inplace=1"
    if before.color[1] == "bt2020nc" and before.color[3] not in ("smpte2084", "arib-std-b67"):
        filters += ",zscale=pin=2020:tin=709:t=709:p=709:m=709"
    siting = before.siting.replace("unspecified", "left")
    scaling = f"scale={size[0]}:{size[1]}:flags={EXACT}:in_chroma_loc={siting}"
    decoder = "-c:v libvpx-vp9" * ("alpha" in source.name)
    output = f"-map 0:V:0 -fps_mode passthrough -vf {filters},{scaling}"
    data = ffmpeg.ffmpeg(decoder, "-i", source, output, *options, "-pix_fmt rgb24 -f rawvideo -").stdout
    return np.frombuffer(data, np.uint8).reshape(-1, size[1], size[0], 3).astype(float)


@pytest.mark.parametrize("name", SIZES)
def test_a_real_file_gives_the_frames_that_ffmpeg_shows(test_data, client, name):
    source, size = test_data / "media" / name, tuple(side // 4 for side in SIZES[name])
    options = {"size": size, "fit": "stretch"}
    hdr = name.startswith(("hdr", "hlg"))
    if hdr:  # Tone mapping has its own tests, as FFmpeg's is another.
        options["pix_fmt"] = "rgb48le"
    with LocalClient() as local:
        everything = local.read_batch(source, duration=SECONDS.get(name), **options)
        assert everything.to_source(*size) == pytest.approx(
            next(local.read_frames(source)).array.shape[1::-1]
        )
    expected = shown(source, size, f"-frames:v {len(everything)}" if name in SECONDS else "")
    assert len(everything) == len(expected)
    assert min(map(ffmpeg.psnr, everything.array / (257 if hdr else 1), expected)) > 40
    numbers = random.Random(1).choices(range(len(everything)), k=3)
    chosen = client.read_batch(source, at=everything.times_seconds[numbers], **options)
    assert np.array_equal(chosen.array, everything.array[numbers])
