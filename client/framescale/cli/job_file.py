"""The file that `--job` names."""

import json
from pathlib import Path
from typing import Any

from framescale.client.options import VideoOptions, declared
from framescale.errors import InvalidOption, cause, named


def read_job_file(name: str) -> dict[str, Any]:
    """Its keys as the library's keyword arguments."""
    import tomllib

    from framescale.client.fields import no_such_option

    subject = f"The job file {named(name)}"
    try:
        text = Path(name).read_text("utf-8-sig")
    except OSError as error:
        raise InvalidOption(f"{subject} cannot be read: {cause(error)}.") from None
    except UnicodeError:
        raise InvalidOption(f"{subject} is not text; write it in JSON or TOML.") from None
    suffix = Path(name).suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        content = json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidOption(f"{subject} is not valid {'JSON' if is_json else 'TOML'}: {error}.") from None
    if not isinstance(content, dict) or content.get("outputs") is None:
        raise InvalidOption(
            f"{subject} needs a list named outputs, each of which has a path and its options."
        )
    options = {key.replace("-", "_"): value for key, value in content.items()}
    known = ["outputs", *declared(VideoOptions)]
    for key in options.keys() - set(known):
        raise InvalidOption(no_such_option(key, known))
    return options
