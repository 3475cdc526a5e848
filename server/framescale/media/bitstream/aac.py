"""The first fields of AAC's AudioSpecificConfig, by ISO/IEC 14496-3."""

from typing import NamedTuple

_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350, 0, 0)


class Config(NamedTuple):
    """With spectral band replication, the rate and the channels are those of the core."""

    object_type: int
    rate: int
    channel_configuration: int
    """The number of a layout, or 0 if a program config element lists the channels."""


def parse(config: bytes | None) -> Config:
    """All fields are 0 if there is no config."""
    if not config:
        return Config(0, 0, 0)
    bits, left = int.from_bytes(config[:8].ljust(8, b"\0")), 64

    def take(count: int) -> int:
        nonlocal left
        left -= count
        return bits >> left & (1 << count) - 1

    kind = take(5)
    kind = 32 + take(6) if kind == 31 else kind
    index = take(4)
    return Config(kind, take(24) if index == 15 else _RATES[index], take(4))


def for_adts(config: bytes) -> bytes:
    """Relabel 7.1 as configuration 7, the only one that ADTS has for eight channels."""
    if parse(config).channel_configuration != 12:
        return config
    return bytes((config[0], config[1] & 0x87 | 7 << 3)) + config[2:]


def is_common(config: bytes | None) -> bool:
    """Whether it is AAC-LC or HE-AAC, which are what every player decodes."""
    return parse(config).object_type in (2, 5, 29)
