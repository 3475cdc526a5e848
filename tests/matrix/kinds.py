"""Every kind of awkward input, made anew, with what FFmpeg has to be told to read it rightly."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import av
import numpy as np

from tests.matrix import contents, parts
from tests.matrix.parts import AS_TIMED, H264, picture, timed, tones


class Workshop:
    """Makes each input once. Calling it runs FFmpeg."""

    def __init__(self, make, folder):
        self._make, self._folder, self._expected = make, folder, {}

    def __call__(self, name, *arguments):
        return self._make(name, *arguments)

    def written(self, name, *pieces):
        """Of bytes, and of the contents of paths."""
        data = b"".join(each if isinstance(each, bytes) else each.read_bytes() for each in pieces)
        path = self._folder / f"{hash(data) % 10**10}-{name}"
        path.write_bytes(data)
        return path

    def expected(self, kind):
        if id(kind) not in self._expected:
            self._expected[id(kind)] = contents.read((kind.like or kind.make)(self), **kind.reading)
        return self._expected[id(kind)]


@dataclass
class Kind:
    make: Callable
    reading: dict = field(default_factory=dict)
    """For `contents.read`."""
    like: Callable | None = None
    """Makes a plain file with the contents that the output must have, where FFmpeg misreads the input."""
    judging: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    refusal: str | None = None


def made(name, *arguments, **fields):
    return Kind(lambda shop: shop(name, *arguments), **fields)


PLAIN = (picture(), tones(), H264, "-c:a aac")
HDR = "-c:v libx265 -preset ultrafast -pix_fmt yuv420p10le"
PQ = "setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)"
WOVEN = "tinterlace=interleave_top"
DEINTERLACED = {"video": "bwdif=send_field"}
FLATTENED = {"pictures": False}  # Some outputs keep the alpha.
FRONT_THREE = {"audio": "channelmap=0|1|2:3.0"}  # FFmpeg would take the third for an LFE.
NOISY = "noise=alls=40:allf=t"


def plain(shop):
    return shop("plain.mp4", *PLAIN)


def remuxed(name, *options, before=""):
    return lambda shop: shop(name, before, "-i", plain(shop), "-c copy", *options)


def joined(name, *halves, gap=2):
    """Transport streams end to end, each on the clock of the one before."""

    def make(shop):
        offsets = (
            f"-bf 0 -output_ts_offset {1 + gap * n} -mpegts_flags initial_discontinuity" for n in range(9)
        )
        return shop.written(name, *(shop(name, *half, next(offsets)) for half in halves))

    return make


def aac_in_turn(*formats):
    return joined("a.ts", *((picture(), tones(1.96, *each), H264, "-c:a aac") for each in formats))


def subtitled(name, cues, seconds, *options):
    video = picture(seconds), tones(seconds, rate=44100)
    return Kind(lambda shop: shop(name, *video, "-i", shop.written("a.srt", parts.srt(cues)), H264, *options))


def webvtt_in_mp4(shop):
    cues = [(start, end, "#" * 14 + text) for start, end, text in GAPPED_CUES[:2]]
    data = subtitled("a.mp4", cues, 8, "-c:s mov_text").make(shop).read_bytes()
    return shop.written("a.mp4", parts.webvtt_samples(data))


def webvtt_of_mkvmerge(shop):
    data = TWO_CUES_IN_MKV.make(shop).read_bytes()
    # The flag before the name makes room for it.
    longer = data.replace(b"\x88\x81\0\x86\x8bS_TEXT/UTF8", b"\x86\x8eS_TEXT/WEBVTT\0")
    assert longer != data
    return shop.written("a.mkv", longer)


def dvd(start, seconds, size):
    def make(shop):
        cue = shop.written("a.sup", parts.pgs(start, start + 1, size))
        video = picture(seconds, size="{}x{}".format(*size))
        return shop("a.vob", "-copyts", video, "-fix_sub_duration -i", cue, "-c:v mpeg2video -c:s dvdsub")

    return Kind(make)


def covered(name, *media):
    def make(shop):
        cover = shop("cover.png", "-f lavfi -i color=red:s=200x200 -frames:v 1")
        maps = " ".join(f"-map {n + 1}" for n in range(len(media)))
        return shop(name, "-i", cover, *media, f"-map 0 {maps} -c:v:0 copy -disposition:0 attached_pic")

    return make


def motion_photo(shop):
    return shop.written("a.jpg", shop("still.jpg", picture(), "-frames:v 1"), plain(shop))


def film_on_disc(shop):
    film = shop("film.m2v", picture(4, "24000/1001"), "-q:v 2")
    return shop(
        "a.vob",
        "-fflags +genpts -i",
        shop.written("a.m2v", parts.soft_pulldown(film.read_bytes())),
        "-c copy",
    )


def cut_short(shop):
    data = shop("a.mp4", *PLAIN, "-movflags faststart").read_bytes()
    return shop.written("cut.mp4", data[: len(data) * 2 // 3])


def latin1(shop):
    data = shop("a.avi", picture(), "-q:v 2 -metadata title=caf#").read_bytes()
    return shop.written("latin.avi", data.replace(b"caf#", b"caf\xe9"))


def chaptered(shop):
    text = b";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=1\ntitle=One\n"
    return shop("a.mkv", "-i", plain(shop), "-i", shop.written("a.txt", text), "-map_metadata 1 -c copy")


def recorded(shop):
    """As by a browser: the clock counts milliseconds, and nothing states a rate."""
    uneven = timed("N*0.04+0.012*sin(N*1.7)+0.4*gt(N,3)-0.037*eq(N,1)")
    source = picture(3, filters=f"{NOISY},{uneven}"), tones(3.4, "stereo")
    data = shop(
        "a.webm",
        *source,
        "-fps_mode passthrough -enc_time_base:v 1/1000 -c:v libvpx -b:v 2M -threads 1 -live 1",
    )
    frame_duration = bytes.fromhex("23e38384")
    return shop.written("a.webm", data.read_bytes().replace(frame_duration, bytes.fromhex("ec200004")))


def with_messages(codec, payload_of, seconds=2, rate=25, *more):
    """Each frame has a message, which FFmpeg's parser finds as it makes an MP4."""

    def make(shop):
        encoding = (picture(seconds, rate), H264, "-bf 0 -g 15")
        if codec == "hevc":
            encoding = (picture(seconds, rate, filters=PQ), HDR, "-bf 0 -g 15 -x265-params open-gop=0")
        bare = parts.with_sei(shop(f"a.{codec}", *encoding).read_bytes(), codec, payload_of)
        return shop("a.mp4", f"-r {rate} -i", shop.written(f"a.{codec}", bare), *more, "-c:v copy")

    return make


def captioned(shop):
    """With B-frames, which FFmpeg's encoder gives their captions."""
    return shop("a.mp4", "-i", with_messages("h264", parts.captions, 3, 30)(shop), tones(3), H264, "-g 15")


def with_boxes(make, entry, *boxes):
    return lambda shop: shop.written("a.mp4", parts.described(make(shop).read_bytes(), entry, *boxes))


def cut_in_the_middle(shop):
    """The second that is cut out has a tone of its own."""
    tone = "-f lavfi -i aevalsrc=0.2*sin(2*PI*t*if(between(t\\,1.01\\,1.99)\\,1000\\,300)):s=48000:d=3"
    whole = shop("a.mp4", picture(3), tone, H264, "-g 25 -bf 0 -c:a aac")
    return shop.written("cut.mp4", parts.cut(whole.read_bytes(), [(0, 1), (2, 3)]))


def audio_stored_last(name):
    def make(shop):
        source, file = (
            shop("a.mp4", picture(70, 2), "-itsoffset 0.5", tones(69, rate=16000), H264, "-bf 0 -g 8"),
            shop.written(name),
        )
        options = {"max_interleave_delta": "1"} | ({"movflags": "faststart"} if name == "a.mp4" else {})
        with av.open(source) as given, av.open(f"{file}.{name}", "w", container_options=options) as made:
            streams = [made.add_stream_from_template(each, opaque=True) for each in given.streams]
            for packet in sorted((e for e in given.demux() if e.size), key=lambda e: e.stream.index):
                packet.stream = streams[packet.stream.index]
                made.mux(packet)
        return Path(f"{file}.{name}")

    return make


def in_mono_tracks(layout):
    """Each channel is a track, as an editor exports them."""
    split = f"-filter_complex [1]channelsplit=channel_layout={layout}"
    return lambda shop: shop("a.mov", picture(), tones(2, layout), split, "-map 0", H264, "-c:a pcm_s16le")


def in_one_track(layout):
    return lambda shop: shop("a.mov", picture(), tones(2, layout), H264, "-c:a pcm_s16le")


def in_codecs(*codecs):
    return joined(
        "a.ts", *((picture(), tones(1.96), H264, f"-c:a {each} -pes_payload_size 0") for each in codecs)
    )


TWO_PROGRAMMES = made(
    "a.ts",
    *(picture(), tones()),
    *(picture(filters="negate,setpts=PTS+5000/TB"), tones(pitch=900, filters="asetpts=PTS+5000/TB")),
    f"-copyts -map 0 -map 1 -map 2 -map 3 {H264} {AS_TIMED} -c:a aac -program st=0:st=1 -program st=2:st=3",
    reading={"streams": "0:p:1"},
)
_EDGES = np.cumsum(np.random.default_rng(0).uniform(0.3, 3, 16))
GAPPED_CUES = [(start, end, f"line {n}") for n, (start, end) in enumerate(_EDGES.reshape(-1, 2))]
TWO_CUES_IN_MKV = subtitled("a.mkv", GAPPED_CUES[:2], 8, "-c:a aac -c:s srt -disposition:s 0")
OVERLAPPING_CUES = [(1, 5, "long"), (2, 3, "<i>short</i>"), (6, 7, "last"), (6, 7, "same")]
TWO_TRACKS = (picture(5), tones(5, rate=44100), tones(5, pitch=700), "-map 0 -map 1 -map 2", H264)
TURNED = "-bsf:v h264_metadata=display_orientation=insert:rotate=180"
CAMERA = " ".join(
    f"-metadata com.apple.quicktime.{tag}"
    for tag in ("make=Acme", "model=One", "creationdate=2020-05-01T10:00:00+0900")
)

OF_TRACKS = {
    # Audio
    "late audio": made("a.mkv", picture(), "-itsoffset 0.3", tones(), H264, "-c:a libopus"),
    "late video": made("a.mkv", "-itsoffset 3", picture(), tones(5), H264, AS_TIMED, "-c:a aac"),
    "AAC starts at 5 s": made("a.mkv", picture(8), "-itsoffset 5", tones(3), H264, "-c:a aac"),
    "AC-3 starts at 5 s": made("a.mkv", picture(8), "-itsoffset 5", tones(3), H264, "-c:a ac3"),
    "audio starts at 9 s": made("a.ts", picture(11), "-itsoffset 9", tones(), H264, "-c:a aac"),
    "audio ends early": made("a.mp4", picture(10, 10), tones(), H264, "-c:a aac"),
    "audio outlasts video": made("a.mp4", picture(2, 10), tones(15, rate=22050), H264, "-c:a aac"),
    "audio pauses": made(
        "a.mkv", picture(6), tones(6, filters="aselect=not(between(t\\,2\\,4))"), H264, "-c:a pcm_s16le"
    ),
    "ADTS": made("a.ts", *PLAIN),
    "LATM": made("a.ts", *PLAIN, "-mpegts_flags latm"),
    "two AAC tracks": made("a.ts", *TWO_TRACKS, "-c:a aac"),
    "two languages": made(
        "a.mp4",
        *TWO_TRACKS,
        "-c:a:0 aac -c:a:1 ac3 -metadata:s:a:0 language=eng -metadata:s:a:1 language=fra",
        "-disposition:a:0 0 -disposition:a:1 default",
    ),
    "AAC rate changes": Kind(
        aac_in_turn(("stereo", 44100), ("stereo", 48000)), like=aac_in_turn(("stereo",), ("stereo",))
    ),
    "AAC channels change": Kind(aac_in_turn(("stereo",), ("5.1",))),
    "AAC with a PCE": made("a.mkv", picture(9, 10), tones(9, "5.1"), H264, "-c:a aac -aac_pce 1"),
    "five channels": made("a.mkv", picture(), tones(2, "5.0(side)"), H264, "-c:a ac3"),
    "2.1 channels": made("a.mov", picture(), tones(2, "2.1", 16000), H264, "-c:a pcm_s16le"),
    "three unnamed channels": Kind(
        lambda shop: shop("a.mkv", picture(), tones(2, "3.0", 16000), H264, "-c:a pcm_s16le"),
        reading=FRONT_THREE,
        judging=FRONT_THREE,
    ),
    "quadraphonic PCM": made("a.mov", picture(), tones(2, "quad"), H264, "-c:a pcm_s24le"),
    "8-bit PCM": made("a.mov", picture(), tones(), H264, "-c:a pcm_u8"),
    "Vorbis in AVI": Kind(
        lambda shop: shop(
            "a.avi", picture(4), tones(4, rate=22050), "-q:v 2 -c:a libvorbis -avoid_negative_ts disabled"
        ),
        like=lambda shop: shop("a.mkv", picture(4), tones(4), H264, "-c:a flac"),
    ),
    "audio timestamps too slow": Kind(
        lambda shop: shop("a.mkv", picture(4), tones(4), H264, "-c:a ac3 -bsf:a setts=ts=TS/3"),
        like=lambda shop: shop("a.mkv", picture(4), tones(4), H264, "-c:a flac"),
    ),
    "cut in the middle": Kind(cut_in_the_middle),
    "audio stored last": Kind(audio_stored_last("a.mkv")),
    "audio stored last in MP4": Kind(audio_stored_last("a.mp4")),
    "AAC becomes MP2": Kind(in_codecs("aac", "mp2"), like=in_codecs("aac", "aac")),
    "MP3": made("a.mkv", picture(), tones(), H264, "-c:a libmp3lame"),
    "5.1 in six tracks": Kind(in_mono_tracks("5.1"), like=in_one_track("5.1")),
    "picture ends before sound": made("a.mp4", picture(0.04), tones(9), H264, "-c:a aac"),
    # Other streams
    "thumbnail first": Kind(
        lambda shop: shop(
            "a.mkv",
            picture(0.04, size="32x32"),
            *PLAIN,
            "-map 0 -map 1 -map 2 -disposition:v:0 0 -disposition:v:1 default",
        ),
        like=plain,
    ),
    "TTML": Kind(
        subtitled("a.mp4", GAPPED_CUES[:2], 8, "-c:s ttml").make,
        like=subtitled("a.mp4", GAPPED_CUES[:2], 8, "-c:s mov_text").make,
    ),
    "signs in subtitles": subtitled("a.mkv", [(0.5, 1.5, "1 < 2 & 3")], 2, "-c:a aac -c:s copy"),
    "two programs": TWO_PROGRAMMES,
    "the second program": Kind(TWO_PROGRAMMES.make, {"streams": "0:p:2"}, options={"video_stream": 1}),
    "two videos": made("a.mkv", picture(), picture(size="64x64"), "-map 0 -map 1", H264),
    "cover art": Kind(covered("a.mp4", picture(), tones()), reading={"streams": "0"}),
    "timecode": made("a.mov", *PLAIN, "-timecode 01:02:03:04"),
    "chapters": Kind(chaptered),
    "camera tags": made("a.mov", picture(1), H264, CAMERA, "-movflags use_metadata_tags"),
    "Latin-1 title": Kind(latin1),
    "subtitles in MP4": subtitled("a.mp4", GAPPED_CUES[:2], 8, "-c:s mov_text"),
    "WebVTT in MP4": Kind(webvtt_in_mp4, like=subtitled("a.mp4", GAPPED_CUES[:2], 8, "-c:s mov_text").make),
    "WebVTT of mkvmerge": Kind(webvtt_of_mkvmerge, like=TWO_CUES_IN_MKV.make),
    "subtitles with gaps": subtitled("a.mkv", GAPPED_CUES, 28, "-c:a aac"),
    "subtitles overlap": subtitled("a.mkv", OVERLAPPING_CUES, 8, "-c:a aac -c:s srt"),
    "DVD subtitles": dvd(0.5, 2, (720, 576)),
    "DVD subtitles start late": dvd(31, 45, (96, 64)),
}
KINDS = {
    "plain": Kind(plain),
    # The picture
    "rotated": Kind(remuxed("a.mp4", before="-display_rotation 90 -display_hflip")),
    "rotation changes": Kind(
        joined("a.ts", (picture(), H264), (picture(), H264, "-g 10", TURNED)), judging=FLATTENED
    ),
    "non-square pixels": Kind(remuxed("a.mkv", "-aspect 16:9")),
    "odd size": made("a.mkv", picture(1, filters="format=yuv444p,scale=97:65"), "-c:v ffv1"),
    "top-left chroma": made("a.mp4", picture(1), H264, "-chroma_sample_location topleft"),
    "grey stripes": made("a.mkv", picture(0.2, filters="format=gray,geq=lum=255*mod(X\\,2)"), "-c:v ffv1"),
    "full range": made("a.mp4", picture(1, filters="scale=out_range=pc"), H264, "-color_range pc"),
    "untagged SD": made("a.mp4", picture(0.2, size="720x480"), H264),
    "RGB": made("a.mkv", picture(1), "-c:v utvideo -pix_fmt gbrp", judging=FLATTENED),
    "HDR": made("a.mp4", picture(1, filters=PQ), HDR, f"-x265-params master-display={DISPLAY}L(10000000,1)"),
    "HDR of no luminance": made(
        "a.mp4", picture(1, filters=PQ), HDR, f"-x265-params master-display={DISPLAY}L(0,0)"
    ),
    "interlaced": made(
        "a.ts", picture(filters=WOVEN, rate=50), "-q:v 2 -flags +ildct+ilme", reading=DEINTERLACED
    ),
    "interlaced, says the container": made(
        "a.mkv", picture(1, 50, filters=f"{WOVEN},setfield=tff"), "-c:v huffyuv", reading=DEINTERLACED
    ),
    "bottom field first": made(
        "a.avi",
        picture(0.2, "30000/1001", "720x480", "setfield=bff"),
        "-c:v dvvideo -pix_fmt yuv411p",
        options={"interlace": "fields"},
    ),
    "size changes": Kind(joined("a.ts", (picture(), H264), (picture(size="144x96"), H264))),
    "alpha": made("a.webm", picture(1, filters="format=yuva420p,fade=in:d=1:alpha=1"), judging=FLATTENED),
    "palette": made("a.mov", picture(0.4), "-c:v png -pix_fmt pal8", judging=FLATTENED),
    "GIF": made("a.gif", picture(1, 10), "-final_delay 150", judging=FLATTENED),
    "animated AVIF": Kind(
        lambda shop: shop("a.avif", picture(2, 10), "-c:v libsvtav1"),
        like=lambda shop: shop("a.mp4", picture(2, 10), H264),
    ),
    "motion photo": Kind(motion_photo, like=plain),
    # What goes with the picture
    "captions": Kind(captioned),
    "360 degrees": Kind(with_boxes(plain, b"avc1", parts.SPHERE)),
    "side by side": made("a.mkv", picture(1), H264, "-metadata:s:v stereo_mode=left_right"),
    "HDR with ambient light": Kind(
        with_boxes(lambda shop: shop("a.mp4", picture(1, filters=PQ), HDR), b"hev1", parts.AMBIENT)
    ),
    "HDR10+": Kind(with_messages("hevc", parts.hdr10_plus, 1)),
    "HDR Vivid": Kind(with_messages("hevc", parts.hdr_vivid, 1)),
    # Time
    "delays of 10 ms": Kind(
        lambda shop: shop("a.gif", picture(0.08, 100)),
        like=lambda shop: shop("a.mp4", picture(0.8, 10), H264),
        judging=FLATTENED,
    ),
    "variable rate": made("a.mp4", picture(1.2, filters=timed("N*0.02+N*N*0.0015")), tones(), H264, AS_TIMED),
    "browser recording": Kind(recorded),
    "mostly idle": made(
        "a.mkv", picture(1.5, 60, filters=f"{NOISY},{timed('N/60+2*floor(N/18)')}"), H264, AS_TIMED
    ),
    "slow, then fast": made(
        "a.mp4", picture(5.4, 60, filters=f"{NOISY},{timed('min(N,24)/2+max(N-24,0)/60')}"), H264, AS_TIMED
    ),
    "1000 frames a second": made("a.mp4", picture(0.5, 1000), H264),
    "long last frame": Kind(
        lambda shop: shop(
            "a.mp4", picture(5), H264, r"-bf 0 -bsf:v setts=duration=if(eq(N\,124)\,3/TB\,DURATION)"
        )
    ),
    "slide show": made("a.mkv", picture(24, "1/4"), tones(24), H264, "-c:a aac"),
    "one frame": made("a.mp4", picture(0.04), H264),
    "soft pulldown": Kind(
        film_on_disc, like=lambda shop: shop("a.mp4", picture(4, "24000/1001"), H264), judging={"slack": 0.02}
    ),
    "bare MPEG-1": Kind(
        lambda shop: shop("a.m1v", picture(1), "-q:v 2"), like=lambda shop: shop("a.mp4", picture(1), H264)
    ),
    "edit list": Kind(remuxed("a.mp4", before="-ss 0.5")),
    "index at the end": made("a.mov", picture(), tones(), "-c:v mpeg4 -q:v 2 -c:a alac"),
    **OF_TRACKS,
    # No output can have these.
    "song with a cover": Kind(covered("a.mp3", tones()), refusal="NO_VIDEO_STREAM"),
    "undecodable audio": Kind(
        lambda shop: shop.written(
            "a.mp4", plain(shop).read_bytes().replace(b"mp4a", b"apac").replace(b"esds", b"free")
        ),
        refusal="UNSUPPORTED_INPUT",
    ),
    "cut short": Kind(cut_short, refusal="DAMAGED_INPUT"),
    "playlist": Kind(
        lambda shop: shop.written("a.mp4", b"#EXTM3U\nplain.mp4\n"), refusal="INPUT_IS_PLAYLIST"
    ),
    "not a video": Kind(lambda shop: shop.written("a.mp4", b"Dear reader,\n" * 99), refusal="NOT_A_VIDEO"),
    "empty": Kind(lambda shop: shop.written("a.mp4", b""), refusal="INPUT_EMPTY"),
}
