"""What awkward inputs are made of: FFmpeg's arguments for pictures and tones, and handmade bytes."""

import itertools
import re
import struct

H264 = "-c:v libx264 -preset veryfast -pix_fmt yuv420p"
AS_TIMED = "-fps_mode passthrough -enc_time_base:v filter"
_SPEAKERS = {
    "mono": "FC",
    "stereo": "FL FR",
    "2.1": "FL FR LFE",
    "3.0": "FL FR FC",
    "4.0": "FL FR FC BC",
    "quad": "FL FR BL BR",
    "5.0": "FL FR FC BL BR",
    "5.0(side)": "FL FR FC SL SR",
    "5.1": "FL FR FC LFE BL BR",
    "5.1(side)": "FL FR FC LFE SL SR",
    "7.1": "FL FR FC LFE BL BR SL SR",
}


def picture(seconds=2, rate=25, size="96x64", filters="null"):
    """Each frame is brighter or darker than its neighbours, so that one cannot pass for another."""
    flicker = "eq=brightness=mod(n\\,3)*0.12-0.12:eval=frame"
    return f"-f lavfi -i testsrc2=s={size}:r={rate}:d={seconds},{flicker},{filters}"


def timed(times):
    """Filters that give frame N the time `times`, an expression in seconds."""
    return "settb=1/90000,setpts=({})/TB".format(times.replace(",", "\\,"))


def tones(seconds=2, layout="mono", rate=48000, pitch=300, filters="anull"):
    """A pitch for each speaker, and bass for the LFE. They pause together, which shows any drift."""
    pitches = [60 if name == "LFE" else pitch + 170 * n for n, name in enumerate(_SPEAKERS[layout].split())]
    waves = "|".join(f"0.12*sin({each}*2*PI*t)*lt(mod(t\\,1.3)\\,0.95)" for each in pitches)
    return f"-f lavfi -i aevalsrc={waves}:c={layout}:s={rate}:d={seconds},{filters}"


def srt(cues):
    def clock(seconds):
        milliseconds = round(seconds * 1000)
        return f"00:{milliseconds // 60000:02}:{milliseconds // 1000 % 60:02},{milliseconds % 1000:03}"

    lines = (
        f"{n}\n{clock(start)} --> {clock(end)}\n{text}\n\n" for n, (start, end, text) in enumerate(cues, 1)
    )
    return "".join(lines).encode()


def webvtt_samples(mov_text):
    """Turns the text of an MP4 into WebVTT's boxes. Fourteen `#` before a cue's text leave room for them."""

    def boxed(match):
        text = match[1]
        return struct.pack(">I4sI4s", len(text) + 16, b"vttc", len(text) + 8, b"payl") + text

    return (
        re.sub(rb"..#{14}(line \d)", boxed, mov_text, flags=re.S)
        .replace(b"tx3g", b"wvtt")
        .replace(b"sbtl", b"text")
    )


def pgs(start, end, canvas):
    """Blu-ray subtitles: one white box, a quarter of the canvas wide."""
    (across, down), (width, height) = canvas, (canvas[0] // 4, 8)

    def segment(time, kind, body):
        return b"PG" + struct.pack(">IIBH", round(time * 90000), 0, kind, len(body)) + body

    def composition(number, *objects):
        return struct.pack(">HHBHBBBB", across, down, 0x10, number, 0x80, 0, 0, len(objects)) + b"".join(
            objects
        )

    rows = (b"\0" + (0xC000 | width).to_bytes(2) + b"\1\0\0") * height
    bitmap = b"\0\0\0\xc0" + (len(rows) + 4).to_bytes(3) + struct.pack(">HH", width, height) + rows
    shown = [
        (0x16, composition(0, struct.pack(">HBBHH", 0, 0, 0, across // 2, down * 3 // 4))),
        (0x14, bytes((0, 0, 1, 235, 128, 128, 255))),
        (0x15, bitmap),
        (0x80, b""),
    ]
    cleared = segment(end, 0x16, composition(1)) + segment(end, 0x80, b"")
    return b"".join(segment(start, *each) for each in shown) + cleared


def vp9_frames_apart(ivf):
    """Gives each frame of a superframe a packet of its own, as early encoders did."""
    pieces, at = [ivf[:32]], 32
    while at < len(ivf):
        size, time = struct.unpack_from("<IQ", ivf, at)
        packet, at, sizes = ivf[at + 12 : at + 12 + size], at + 12 + size, [size]
        if packet[-1] >> 5 == 6:
            width, count = (packet[-1] >> 3 & 3) + 1, (packet[-1] & 7) + 1
            index = packet[-1 - width * count : -1]
            sizes = [int.from_bytes(index[n * width : (n + 1) * width], "little") for n in range(count)]
        for size in sizes:
            pieces.append(struct.pack("<IQ", size, time) + packet[:size])
            packet = packet[size:]
    return b"".join(pieces)


def soft_pulldown(stream):
    """Turns progressive MPEG-2 of 24 frames a second, without B-frames, into film on an NTSC disc."""
    data, frames, at = bytearray(stream), 0, 0
    while (at := data.find(b"\0\0\1", at) + 3) > 2:
        if data[at] == 0xB3:
            data[at + 4] = data[at + 4] & 0xF0 | 4  # 30000/1001
        elif data[at] == 0xB5 and data[at + 1] >> 4 == 1:
            data[at + 2] &= ~0x08  # progressive_sequence
        elif data[at] == 0xB5 and data[at + 1] >> 4 == 8:
            data[at + 4] = data[at + 4] & 0x7D | (0x82, 0x00, 0x02, 0x80)[frames % 4]  # top first, repeat
            frames += 1
    return bytes(data)


def box(kind, *contents):
    body = b"".join(contents)
    return struct.pack(">I4s", len(body) + 8, kind) + body


def edited(movie, path, change):
    """An MP4 whose index comes last, with `change` applied to the contents of each box along `path`.

    A step of the path is a type, or a type and the number of bytes before the boxes inside it.
    """
    if not path:
        return change(movie)
    (wanted, skipped), pieces, at = path[0] if isinstance(path[0], tuple) else (path[0], 0), [], 0
    while at < len(movie):
        size, kind = struct.unpack_from(">I4s", movie, at)
        body = movie[at + 8 : at + size]
        pieces.append(
            box(kind, body[:skipped], edited(body[skipped:], path[1:], change))
            if kind == wanted
            else box(kind, body)
        )
        at += size
    return b"".join(pieces)


def described(movie, entry, *boxes):
    """With more boxes in the sample entry of the type `entry`."""
    path = b"moov", b"trak", b"mdia", b"minf", b"stbl", (b"stsd", 8), entry
    return edited(movie, path, lambda contents: contents + b"".join(boxes))


def cut(movie, kept):
    """With an edit list on each track that keeps only these spans of seconds."""

    def track(contents):
        unit = int.from_bytes(contents[contents.index(b"mdhd") + 16 :][:4])
        delay = int.from_bytes(contents[contents.index(b"elst") + 16 :][:4])
        edits = (
            struct.pack(">III", round((end - start) * scale), delay + round(start * unit), 1 << 16)
            for start, end in kept
        )
        return edited(
            contents, (b"edts", b"elst"), lambda _: struct.pack(">4xI", len(kept)) + b"".join(edits)
        )

    scale = int.from_bytes(movie[movie.rindex(b"mvhd") + 16 :][:4])
    return edited(movie, (b"moov", b"trak"), track)


def bits(*fields):
    """Pairs of a width and a value, filled up to whole bytes."""
    text = "".join(f"{value:0{width}b}" for width, value in fields)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def with_sei(stream, codec, payload_of):
    """A bare stream of one slice a frame, where frame N has the registered message `payload_of(N)`."""
    slices = b"\0\0\1[\x01\x41\x65]" if codec == "h264" else b"\0\0\1[\0\x02\x26\x28\x2a]\1"
    numbers = itertools.count()

    def prefixed(found):
        payload = payload_of(next(numbers))
        escaped = re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", bytes((4, len(payload))) + payload + b"\x80")
        return b"\0\0\1" + (b"\x06" if codec == "h264" else b"\x4e\x01") + escaped + found[0]

    return re.sub(slices, prefixed, stream)


def caption_triplets(frame, fields_a_frame=2):
    """CEA-608 that pops up a line every second, and CEA-708 whose bytes count the frames."""

    def pair(field):
        second, place = divmod(field // 2, 30)
        codes = b"\x14\x20\x14\x2e\x14\x70" + f"LINE NUMBER {second} ".encode() + b"\x14\x2f"
        data = codes[2 * place : 2 * place + 2].ljust(2, b"\0") if field % 2 == 0 else b"\0\0"
        return bytes((0xFC | field % 2, *(each | (each.bit_count() + 1) % 2 << 7 for each in data)))

    fields = b"".join(map(pair, range(frame * fields_a_frame, (frame + 1) * fields_a_frame)))
    return fields + bytes((0xFF, 1, frame % 256)) + b"\xfa\0\0" * (9 * fields_a_frame - 1)


def captions(frame, fields_a_frame=2):
    data = caption_triplets(frame, fields_a_frame)
    return b"\xb5\x00\x31GA94\x03" + bytes((0xC0 | len(data) // 3, 0xFF)) + data + b"\xff"


def hdr10_plus(frame, window=None):
    """The brightness that it states counts the frames. A second `window` is left, top, right and bottom."""
    levels = [(17, 100 * frame + 7)] * 4 + [(4, 2), (7, 1), (17, 30), (7, 99), (17, 9000), (10, 5)]
    curve = [(1, 1), (12, 100), (12, 200), (4, 2), (10, 300), (10, 600), (1, 0)]
    place = (
        [*((16, each) for each in (*window, 40, 20)), (8, 30), (16, 8), (16, 16), (16, 12), (1, 1)]
        if window
        else []
    )
    count = 1 + bool(window)
    fields = (8, 1), (2, count), *place, (27, 400), (1, 0), *levels * count, (1, 0), *curve * count
    return b"\xb5\x00\x3c\x00\x01\x04" + bits(*fields)


def hdr_vivid(frame):
    return b"\x26\x00\x04\x00\x05" + bits((8, 1), (12, 0), (12, 500 + frame), (12, 300), (12, 3000), (2, 0))


def icc_profile(colorants, gamma):
    """For a display with this gamma, whose red, green and blue have these XYZ under D50."""
    tags = {
        name + b"XYZ": b"XYZ \0\0\0\0" + struct.pack(">3i", *(round(65536 * each) for each in xyz))
        for name, xyz in zip((b"r", b"g", b"b"), colorants, strict=True)
    }
    white = struct.pack(">3i", 63190, 65536, 54061)
    tags[b"wtpt"] = b"XYZ \0\0\0\0" + white
    tags |= dict.fromkeys(
        (b"rTRC", b"gTRC", b"bTRC"), b"curv" + struct.pack(">4xIH2x", 1, round(256 * gamma))
    )
    offsets = itertools.accumulate(map(len, tags.values()), initial=132 + 12 * len(tags))
    table = (struct.pack(">4sII", name, next(offsets), len(data)) for name, data in tags.items())
    rest = struct.pack(">I", len(tags)) + b"".join((*table, *tags.values()))
    return (
        struct.pack(">I4xI12s12x4s28x12s48x", 128 + len(rest), 0x02100000, b"mntrRGB XYZ ", b"acsp", white)
        + rest
    )


SPHERE = box(
    b"sv3d",
    box(b"svhd", bytes(4), b"test\0"),
    box(b"proj", box(b"prhd", struct.pack(">4x3i", 90 << 16, 0, 0)), box(b"equi", bytes(20))),
)
AMBIENT = box(b"amve", struct.pack(">IHH", 3140000, 15635, 16450))
AMBISONIC = box(b"SA3D", struct.pack(">BBIBB5I", 0, 0, 1, 0, 0, 4, 0, 1, 2, 3))
