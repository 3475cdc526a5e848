"""The public surface of the framescale that is importable, as facts that can be compared.

`released.json` is this module's output for commit 6204006. Entries are only ever added to it.
"""

import argparse
import dataclasses
import enum
import inspect
import json
from collections.abc import Mapping
from importlib import import_module

MODULES = (
    *("client", "cluster", "media", "media.job", "server.embedded"),
    *("engine", "engine.analysis", "engine.kernels", "engine.warping"),
)
PROTOS = ("capabilities", "description", "frames", "jobs", "probe", "service", "spec", "video")


def parameters(function):
    """As a signature writes them, without annotations. Only plain defaults are spelt out."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        plain = isinstance(each.default, str | int | float | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        words.append(
            {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "") + each.name + default
        )
    return words


def members(kind):
    fields = {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    ours = (base for base in kind.__mro__ if base.__module__.startswith("framescale."))
    names = fields | {name for base in ours for name in vars(base)}
    return sorted(name for name in names if not name.startswith("_") or name.endswith(("enter__", "exit__")))


def describe(name, value):
    """Calls, whose keys end in `()`, and sets of things that must remain."""
    if isinstance(value, enum.EnumType):
        yield name, [f"{each.name}={each.value} {getattr(each, 'kind', '')}".strip() for each in value]
    elif hasattr(value, "__optional_keys__"):
        yield name, sorted(value.__optional_keys__)
    elif inspect.isclass(value):
        yield name, [*members(value), *(f"is a {base.__name__}" for base in value.__mro__[1:-1])]
        if inspect.isfunction(value.__init__):
            yield f"{name}()", parameters(value.__init__)
        for member in members(value):
            if inspect.isfunction(method := getattr(value, member, None)):
                yield f"{name}.{member}()", parameters(method)
    elif inspect.isfunction(value):
        yield f"{name}()", parameters(value)
    elif isinstance(value, Mapping):
        yield name, [*value, *(f".{each}" for each in members(type(next(iter(value.values())))))]


def flags(command, parser):
    words = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, each in action.choices.items():
                yield from flags(f"{command} {name}", each)
        else:
            takes = "" if action.nargs == 0 else "="
            words += [each + takes for each in action.option_strings] or [action.metavar]
    yield command, words


def api(file):
    for message in file.message_types_by_name.values():
        kinds = ((each, each.message_type or each.enum_type) for each in message.fields)
        fields = []
        for each, kind in kinds:
            type_name = "repeated " * each.is_repeated + str(kind.name if kind else each.type)
            fields.append(f"{type_name} {each.name}={each.number}")
        yield message.full_name, fields
    for each in file.enum_types_by_name.values():
        yield each.full_name, [f"{value.name}={value.number}" for value in each.values]
    for service in file.services_by_name.values():
        yield (
            service.full_name,
            [
                f"{each.name} {'stream ' * each.client_streaming}{each.input_type.name} "
                f"{'stream ' * each.server_streaming}{each.output_type.name}"
                for each in service.methods
            ],
        )


def surface():
    facts = {}
    for name in MODULES:
        module = import_module(f"framescale.{name}")
        facts[name] = sorted(module.__all__)
        for each in module.__all__:
            facts.update(describe(f"{name}.{each}", getattr(module, each)))
    facts.update(flags("framescale", import_module("framescale.cli.main")._parser("")))
    for name in PROTOS:
        facts.update(api(import_module(f"framescale.v1.{name}_pb2").DESCRIPTOR))
    return facts


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in surface().items())
        + "\n}"
    )
