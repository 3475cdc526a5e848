"""Paths, file objects and pipes, and what is not a video."""

import io
import os
import socket
import threading

import pytest

from framescale import media
from framescale.media import Limits, Reason
from tests.media import ffmpeg
from tests.media.jobs import PLAIN, SHORT, Pipe

NO_SPOOL = Limits(max_spool_bytes=0)


@pytest.mark.parametrize(
    "name", ["a b:c%d?#'\".mp4", "pipe:0", "-é😀\n.txt", os.fsdecode(b"caf\xe9.mp4"), "concat:a|b"]
)
def test_any_name_is_just_a_name(make, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(make("plain.mp4", PLAIN).read_bytes())
    spec = media.JobSpec(outputs=(media.OutputSpec(size="32x"),))
    *_, result = media.run(spec, name, files={0: f"{name}.out"})
    assert (
        result.outputs[0].frames == 50
        and (tmp_path / f"{name}.out").stat().st_size == result.outputs[0].bytes
    )


def test_a_file_object_is_read_from_where_it_stands_and_left_open(make, scale):
    file = io.BytesIO(b"header" + make("plain.mp4", PLAIN).read_bytes())
    file.seek(6)
    assert scale(file, limits=NO_SPOOL).output.frames == 50 and not file.closed


def test_a_named_pipe_is_read_as_a_pipe(make, scale, tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    writer = threading.Thread(target=fifo.write_bytes, args=(make("plain.mp4", PLAIN).read_bytes(),))
    writer.start()
    assert scale(fifo).output.frames == 50
    writer.join()


def test_an_index_at_the_end_works_from_a_pipe_by_a_capped_spool(make, scale, refusal):
    source = make("plain.mp4", PLAIN)
    data = source.read_bytes()
    assert data.index(b"mdat") < data.index(b"moov")
    assert (
        scale(source, piped=True, limits=Limits(max_spool_bytes=len(data))).output.sha256
        == scale(source).output.sha256
    )
    assert (
        refusal(source, piped=True, limits=Limits(max_spool_bytes=len(data) - 1)).limit == "max_spool_bytes"
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", "-movflags faststart"),
        ("a.mp4", "-movflags frag_keyframe+empty_moov"),
        ("a.ts", ""),
        ("a.mkv", ""),
        ("a.flv", ""),
    ],
)
def test_streamable_input_is_not_spooled(make, scale, name, options):
    source = make(name, PLAIN, options)
    assert scale(source, piped=True, limits=NO_SPOOL).output.sha256 == scale(source).output.sha256


def test_a_pipe_may_give_more_than_was_asked_for(make, scale):
    class Generous:
        pieces = iter([make("big.y4m", SHORT, "-s 640x480 -pix_fmt yuv420p").read_bytes()])

        def read(self, size):
            return next(self.pieces, b"")

    assert scale(Generous()).output.frames == 5


@pytest.mark.parametrize("name", ["plain.ts", "plain.mp4"])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_pipe_that_breaks_is_never_taken_for_one_that_ended(make, scale, refusal, name, share):
    data = make(name, PLAIN).read_bytes()

    class Breaking(Pipe):
        error = KeyError("ours")

        def read(self, size):
            if block := super().read(size):
                return block
            raise self.error

    with pytest.raises(KeyError, match="ours"):
        scale(Breaking(data[: int(len(data) * share)]), salvage=True)
    Breaking.error = ConnectionResetError(104, "reset")
    assert refusal(Breaking(data[: int(len(data) * share)])).reason == Reason.INPUT_UNREADABLE


@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{fifo}\n#EXTINF:2,\n{url}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile plain.mp4\n",
        "v=0\no=- 0 0 IN IP4 127.0.0.1\ns=x\nc=IN IP4 127.0.0.1\nt=0 0\nm=video {port} RTP/AVP 96\n",
        '<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011">'
        "<BaseURL>{url}</BaseURL></MPD>",
        "ID3\4\0\0\0\0\0\1\0ffconcat version 1.0\nfile plain.mp4\n",  # Only the whitelist stops this one.
    ],
    ids=["hls", "concat", "sdp", "dash", "hidden"],
)
@pytest.mark.parametrize("piped", [False, True])
def test_a_playlist_is_refused_and_nothing_that_it_names_is_opened(
    refusal, tmp_path, monkeypatch, text, piped
):
    monkeypatch.chdir(tmp_path)
    os.mkfifo(fifo := tmp_path / "plain.mp4")  # Opening it would wait for ever.
    with socket.create_server(("127.0.0.1", 0)) as mock:
        port = mock.getsockname()[1]
        (source := tmp_path / "playlist.mp4").write_text(
            text.format(fifo=fifo, port=port, url=f"http://127.0.0.1:{port}/a.ts")
        )
        error = refusal(source, piped=piped)
        mock.setblocking(False)
        with pytest.raises(BlockingIOError):
            mock.accept()
    assert error.reason == (
        Reason.NOT_A_VIDEO if text.startswith(("ID3", "<?xml")) else Reason.INPUT_IS_PLAYLIST
    )


def test_what_is_not_a_video_gets_one_sentence_that_says_which(make, refusal, tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "notes.txt").write_text("These are not the frames you are looking for.\n" * 500)
    expected = {
        tmp_path / "missing": (Reason.INPUT_MISSING, "does not exist"),
        tmp_path: (Reason.INPUT_IS_FOLDER, "folder"),
        tmp_path / "empty": (Reason.INPUT_EMPTY, "empty"),
        tmp_path / "notes.txt": (Reason.NOT_A_VIDEO, "not a video"),
        make("still.png", SHORT, "-frames:v 1"): (Reason.NOT_A_VIDEO, "still image"),
        make("still.jpg", SHORT, "-frames:v 1"): (Reason.NOT_A_VIDEO, "still image"),
        make("audio.m4a", "-f lavfi -i sine=d=0.2"): (Reason.NO_VIDEO_STREAM, "only audio"),
    }
    for source, (reason, words) in expected.items():
        error = refusal(source)
        assert error.reason == reason and words in error.message


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("a.3gp", "-s 176x144 -c:v h263"),
        ("a.apng", ""),
        ("a.mjpeg", ""),
        ("a.dv", "-s 720x576 -pix_fmt yuv420p"),
        ("a.vob", ""),
        ("a.m2ts", "-c:v libx264"),
        ("a.rm", ""),
        ("a.obu", "-c:v libaom-av1 -cpu-used 8 -usage realtime"),
        ("a.m4v", "-c:v mpeg4 -f m4v"),
        ("a.mov", "-c:v qtrle"),
        ("a.avi", "-c:v huffyuv"),
        ("a.avi", "-c:v mjpeg"),
        ("a.avi", "-c:v msvideo1"),
        ("a.mxf", "-s 256x128 -c:v dnxhd -profile:v dnxhr_lb -pix_fmt yuv422p"),
    ],
)
@pytest.mark.parametrize("piped", [False, True])
def test_other_containers_and_codecs(make, scale, name, encoding, piped):
    source = make(name, SHORT, encoding)
    done = scale(source, crf=4, piped=piped, max_fps="25")
    assert done.video().times == pytest.approx([0, 0.04, 0.08, 0.12, 0.16], abs=1e-3)
    assert (
        ffmpeg.psnr(done.pixels(), ffmpeg.pixels(source, done.size, filters="scale={}:{}".format(*done.size)))
        > 22
    )


def test_probe_says_what_a_file_is_and_what_would_be_done(make, scale):
    source = make(
        "turned.mov", "-display_rotation 270 -i", make("plain.mp4", PLAIN), "-c:v copy -c:a pcm_s16le"
    )
    described = media.probe(source)
    video = described.source.video
    assert (described.source.format, described.outputs) == ("mov", ())
    assert described.source.duration == pytest.approx(2, abs=0.01)
    assert [(each.type, each.codec) for each in described.source.streams] == [
        ("video", "h264"),
        ("audio", "pcm_s16le"),
    ]
    assert (video.width, video.height, video.display_width, video.display_height) == (192, 128, 128, 192)
    assert (video.rotation, video.frame_rate, video.frames) == (90, 25, 50)
    planned = media.probe(Pipe(source.read_bytes()), media.JobSpec(outputs=(media.OutputSpec(size="96x"),)))
    assert planned == scale(source).accepted
    assert planned.outputs[0].steps == ("turn 90 degrees clockwise", "scale to 96x144 with ladder")
    assert planned.outputs[0].tracks == (media.TrackPlan(1, "convert", "aac"),)
