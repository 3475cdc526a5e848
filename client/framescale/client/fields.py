"""One option into its field of a message. Only its form is checked here; its meaning is the server's."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from framescale.catalog import spellings
from framescale.catalog.codecs import CODECS
from framescale.catalog.outputs import BY_EXTENSION, OUTPUT_FORMATS, OutputFormat, is_auto
from framescale.client import values
from framescale.client.options import Option
from framescale.client.results import enum_names
from framescale.errors import InvalidOption, Reason, one_of, quoted

_FORMAT_NAMES = {
    **{getattr(each, "muxer", each.name): each for each in reversed(OUTPUT_FORMATS.values())},
    **BY_EXTENSION,
    **OUTPUT_FORMATS,
}
_FRAME_SIZES = ("480,360", "720,480", "720,540", "720,576", "1440,1080")
"""Two usual numbers of lines that are also a usual width and height."""


def given(options: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Those that are not `None`."""
    for name in options.keys() - set(known):
        raise TypeError(no_such_option(name, known))
    return {name: value for name, value in options.items() if value is not None}


def no_such_option(name: object, known: Collection[str]) -> str:
    guess = "".join(f"; did you mean {close}?" for close in get_close_matches(str(name), known, 1))
    return f"There is no option {quoted(name)}{guess or '.'}"


def listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, Sequence) else [value]


def sizes(value: Any) -> list[str]:
    found = [] if value is None else [value] if _is_pair(value) else listed(value)
    if not found:
        raise InvalidOption("A size is needed, such as 720p, 1280x720 or 50%.", Reason.INVALID_SIZE)
    if isinstance(value, str) and len(found) > 1 and all(size.isdigit() for size in found):
        is_ladder = set(found) <= set(spellings.USUAL_LINES) and ",".join(found) not in _FRAME_SIZES
        found = found if is_ladder else [",".join(found)]  # "1280,720" is one mistake, best refused whole.
    texts = [f"{size[0]}x{size[1]}" if _is_pair(size) else str(size) for size in found]
    if len(texts) > 1 and any(map(is_auto, texts)):
        other = next((text for text in texts if not is_auto(text)), texts[0])
        message = f"The size auto is a whole ladder, and does not go with the size {quoted(other)}."
        raise InvalidOption(message, Reason.INVALID_SIZE)
    return [text.encode(errors="replace").decode() for text in texts]


def format_named(name: object) -> OutputFormat | None:
    return _FORMAT_NAMES.get(spellings.bare(str(name)))


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(isinstance(n, Integral) for n in value)


def fill(message: Message, name: str, option: Option, value: Any) -> None:
    field = message.DESCRIPTOR.fields_by_name[option.field or name]
    try:
        message.MergeFrom(type(message)(**_values(field, option, value)))
    except (ValueError, TypeError, KeyError, OverflowError):
        expected = option.expects or _expected(field)
        raise InvalidOption(
            f"The {name.replace('_', ' ')} must be {expected}, not {quoted(value)}."
        ) from None


def _values(field: Any, option: Option, value: Any) -> dict[str, Any]:
    """Return the values that an option sets, keyed by the names of the API's fields."""
    if option.percent_field and field.is_repeated:
        return dict(zip((field.name, option.percent_field), values.times_and_percentages(value), strict=True))
    if option.percent_field and (share := values.percent(value)) is not None:
        return {option.percent_field: share}
    return {field.name: option.parse(value) if option.parse else _converted(field, value)}


def _converted(field: Any, value: Any) -> Any:
    if field.enum_type:
        subject = field.enum_type.name.lower()
        format = format_named(value) if subject == "format" else None
        numbers = {spellings.bare(name): number for number, name in _choices(field).items()}
        return numbers[format.name if format else spellings.meant(subject, str(value))]
    if field.type == FieldDescriptor.TYPE_BOOL:
        return {True: True, False: False}[value]
    if field.type == FieldDescriptor.TYPE_STRING:
        return str(value) if isinstance(value, int) else value
    if field.type == FieldDescriptor.TYPE_DOUBLE:
        return float(value)
    return int(str(value))


def _choices(field: Any) -> dict[int, str]:
    """The codecs of pictures are only ever reported."""
    names = enum_names(field.enum_type).items()
    return {number: name for number, name in names if field.name != "codec" or name in CODECS}


def _expected(field: Any) -> str:
    if field.enum_type:
        return one_of(list(_choices(field).values()))
    return {
        FieldDescriptor.TYPE_BOOL: "True or False",
        FieldDescriptor.TYPE_STRING: "a name",
        FieldDescriptor.TYPE_DOUBLE: "a number",
    }.get(field.type, "a whole number")
