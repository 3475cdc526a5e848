"""Recognising what tells where a video was taken, or by whose camera."""

import re

_KEY = re.compile(r"location|gps|xyz|latitude|longitude|altitude|coordinates|serial", re.I)
_POINT = re.compile(r"([+-]\d\d(?:\.\d+)?)([+-]\d{3}(?:\.\d+)?)")
"""A latitude and a longitude in degrees, by ISO 6709."""
_LABEL = re.compile(r"gps|gnss|rtk|\blat|\blon|\bhome|G[PN](RMC|GGA),|\b[NS]:? ?\d|\d ?[NS]\b|°", re.I)
_DEGREES = re.compile(r"\d\.\d{4}|\d° ?\d\d?['\u2032] ?\d")
_TELEMETRY = re.compile(r"dji|autel|gopro|gps", re.I)


def is_in_tag(key: str, value: str) -> bool:
    return bool(_KEY.search(key)) or is_in_text(value)


def is_in_text(text: str) -> bool:
    """Return whether text has coordinates, as drones and dashboard cameras write them into subtitles."""
    found = _POINT.search(text)
    is_point = found and "." in found[1] and "." in found[2]
    return bool(is_point or (len(_DEGREES.findall(text)) >= 2 and _LABEL.search(text)))


def is_telemetry(handler_name: str) -> bool:
    """Return whether a track's handler name says that a camera wrote its readings there."""
    return bool(_TELEMETRY.search(handler_name))


def point_in(tags: dict[str, str]) -> tuple[float, float] | None:
    """Return the latitude and longitude that a video's tags state."""
    points = (_POINT.match(value) for key, value in tags.items() if _KEY.search(key))
    return next(((float(each[1]), float(each[2])) for each in points if each), None)
