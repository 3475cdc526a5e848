"""The names of codecs with their profile and level, as RFC 6381 spells them."""

import re
from typing import Any

from framescale.media.libav import compat

_AUDIO = {"mp3": "mp4a.40.34", "ac3": "ac-3", "eac3": "ec-3"}
# A transport stream does not declare these extensions; the decoder finds them.
_AAC_EXTENSIONS = {"HE-AAC": 5, "HE-AACv2": 29}


def audio_codec(stream: Any) -> str:
    context, codec = stream.codec_context, compat.codec_name(stream)
    if codec != "aac":
        return _AUDIO[codec]
    bits = int.from_bytes(context.extradata[:2])
    kind = bits >> 11 if bits >> 11 != 31 else 32 + (bits >> 5 & 63)
    return f"mp4a.40.{_AAC_EXTENSIONS.get(context.profile, kind)}"


def video_codec(stream: Any, init: bytes) -> str:
    """`init` is the header of its fragmented MP4, which H.264 does without."""
    codec = compat.codec_name(stream)
    if codec == "h264":
        # The same three bytes open MP4's record of a copied stream, and an encoder's parameter set.
        sequence, *_ = re.findall(
            rb"(?:^\x01|\0\0\x01[\x27\x47\x67])(...)", stream.codec_context.extradata, re.S
        )
        return f"avc1.{sequence.hex()}"
    record = init.partition(b"hvcC" if codec == "hevc" else b"av1C")[2]
    if codec == "av1":
        depth = 10 if record[2] & 0x40 else 8
        return f"av01.{record[1] >> 5}.{record[1] & 31:02}{'MH'[record[2] >> 7]}.{depth:02}"
    compatibility = int(f"{int.from_bytes(record[2:6]):032b}"[::-1], 2)
    constraints = "".join(f".{byte:02X}" for byte in record[6:12].rstrip(b"\0"))
    return f"hvc1.{record[1] & 31}.{compatibility:X}.{'LH'[record[1] >> 5 & 1]}{record[12]}{constraints}"
