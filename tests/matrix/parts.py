"""What awkward inputs are made of: FFmpeg's arguments for pictures and tones, and handmade bytes."""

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
