"""`{name}` in the URLs that a server is to write, which stands for each input's own."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from framescale.errors import BadInput, InvalidOption, named
from framescale.errors.phrases import is_web
from framescale.storage import is_url
from framescale.targets import NUMBER_FIELD, SIZE_FIELD

NAME_FIELD = "{name}"


def has_name(options: dict[str, Any]) -> bool:
    return any(NAME_FIELD in each for each in _templates(options))


def with_name(options: dict[str, Any], file: str) -> dict[str, Any]:
    """The arguments of `submit` for the input of this relative name."""
    name, folder = os.path.splitext(file)[0], options["output"]

    def filled(template: Any) -> Any:
        if not (isinstance(template, str) and NAME_FIELD in template):
            return template
        if is_web(template):
            return template.replace(NAME_FIELD, quote(os.fsencode(name)))
        if SIZE_FIELD in name or NUMBER_FIELD.search(name):
            raise BadInput(
                f"The name {named(name)} would put {SIZE_FIELD} or {{n}} in its output's; rename the file."
            )
        return template.replace(NAME_FIELD, name)

    own = options | {"output": filled(folder)}
    if _has_tables(options):
        own["outputs"] = [
            each | {"path": filled(each.get("path"))} if folder or is_url(each.get("path")) else each
            for each in options["outputs"]
        ]
    return own


def check_apart(urls_by_input: Mapping[str, Sequence[str]]) -> None:
    writers: dict[str, str] = {}
    for name, urls in urls_by_input.items():
        for url in urls:
            if (other := writers.setdefault(url, name)) != name:
                is_namesake = os.path.splitext(other)[0] == os.path.splitext(name)[0]
                advice = "rename one, or leave it out" if is_namesake else f"put {NAME_FIELD} in the output"
                raise InvalidOption(
                    f"Both {named(other)} and {named(name)} would be written to {named(url)}; {advice}."
                )


def file_name(source: str) -> str:
    """Of a single input."""
    return re.sub(r".*/", "", unquote(urlsplit(source).path) if is_web(source) else source, flags=re.DOTALL)


def _has_tables(options: dict[str, Any]) -> bool:
    outputs = options.get("outputs")
    return isinstance(outputs, list) and all(isinstance(each, dict) for each in outputs)


def _templates(options: dict[str, Any]) -> Iterator[str]:
    paths = [each.get("path") for each in options["outputs"]] if _has_tables(options) else []
    written = [options["output"], *paths] if options["output"] else filter(is_url, paths)
    return (each for each in written if isinstance(each, str))
