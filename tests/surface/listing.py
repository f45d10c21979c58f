"""Lists what programs may rely on, one fact a line, as `subject :: fact`.

released.txt is this listing for commit 0981046. To make it again, from the project's root:

    git worktree add ../released 0981046
    PYTHONPATH=../released python tests/surface/listing.py > tests/surface/released.txt
"""

import dataclasses
import importlib
import inspect
import sys
import tempfile
import typing
from importlib.metadata import entry_points
from pathlib import Path

import click
import msgspec

from pvedge import __version__
from pvedge.drivers.modbus.profile import Profile, built_in_names, load_profile
from pvedge.edge.cli.main import cli
from pvedge.edge.config.site import site_from
from pvedge.edge.config.tables import ConfigFile

PUBLIC_PACKAGES = ("pvedge.drivers", "pvedge.edge.analysis")
REQUIRES = "requires"  # the one kind of fact that breaks a program by being added


def commands(command=cli, path="pvedge"):
    context, subject = click.Context(command), f"command {path}"
    yield f"{subject} :: exists"
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        about = parameter.to_info_dict()
        is_argument = parameter in arguments
        names = [f"argument {arguments.index(parameter)}"] if is_argument else parameter.opts
        facts = ["is a flag" if about.get("is_flag") else "takes a value"]
        facts += ["may be repeated"] * (parameter.multiple or parameter.nargs == -1)
        facts += [f"takes {choice}" for choice in about["type"].get("choices", ())]
        if about["default"] not in (None, False, ()):
            facts.append(f"defaults to {about['default']}")
        for name in (*names, *parameter.secondary_opts):
            yield from (f"{subject} :: {name} {fact}" for fact in facts)
        if parameter.required:
            yield f"{subject} :: {REQUIRES} {names[0]}"
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(context, name), f"{path} {name}")


def config_keys():
    yield from _keys(ConfigFile, "config")
    yield from _keys(Profile, "profile")
    for entry in entry_points(group="pvedge.drivers"):
        if entry.module.startswith("pvedge."):
            yield from _keys(entry.load().options_type, f"driver {entry.name}")


def _keys(struct, subject):
    yield f"{subject} :: exists"
    for field in msgspec.structs.fields(struct):
        key = field.encode_name
        yield f"{subject} :: has {key}"
        default = field.default_factory() if callable(field.default_factory) else field.default
        if field.required:
            yield f"{subject} :: {REQUIRES} {key}"
        elif default is not msgspec.UNSET and not isinstance(default, msgspec.Struct):
            yield f"{subject} :: {key} defaults to {default!r}"
        for member in _members(field.type):
            if typing.get_origin(member) is typing.Literal:
                yield from (f"{subject} :: {key} takes {c!r}" for c in typing.get_args(member))
            elif isinstance(member, msgspec.StructMeta) and not subject.endswith(".changes"):
                yield from _keys(member, f"{subject}.{key}")


def _members(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _members(argument)


def channels():
    """The points that each built-in profile and driver can give."""
    url = {"url": "tcp://192.0.2.1"}
    tables = {"sunspec": {"driver": "sunspec", **url}, "simulated": {"driver": "simulated"}}
    for name in built_in_names():
        fitted = [point for point, spec in load_profile(name).points.items() if spec.optional]
        tables[name] = {"driver": "modbus", "profile": name, "fitted": fitted, **url}
    table = {"site": {"name": "x", "timezone": "UTC"}, "devices": tables}
    for name, device in site_from(Path("unwritten.toml"), table).devices.items():
        for point, about in device.points.items():
            number = "".join(filter(str.isdigit, point))
            if name != "sunspec" or number in ("", "1", "2", "48"):  # the ends of each series
                yield f"channels {name} :: {point} is a {about.kind} in {about.unit or 'no unit'}"


def python_names():
    for package in map(importlib.import_module, PUBLIC_PACKAGES):
        for name in package.__all__:
            value, subject = getattr(package, name), f"python {package.__name__}.{name}"
            yield f"{subject} :: exists"
            if inspect.isclass(value):
                yield from _class(value, subject)
            elif inspect.isfunction(value):
                yield from _signature(value, subject)
            else:
                yield from (f"{subject} :: takes {choice!r}" for choice in typing.get_args(value))


def _class(cls, subject):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pvedge")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(cls) or not issubclass(cls, Exception):
        yield from _signature(cls, subject)
    if issubclass(cls, tuple):
        yield f"{subject} :: unpacks into {', '.join(cls._fields)}"
    for name in getattr(cls, "__abstractmethods__", ()):
        yield f"{subject} :: {REQUIRES} the method {name}"
    for name in (name for name in names if not name.startswith("_")):
        yield f"{subject} :: has {name}"
        if inspect.isroutine(member := getattr(cls, name, None)) and callable(member):
            yield from _signature(member, f"{subject}.{name}")


def _signature(function, subject):
    yield f"{subject} :: is {'awaited' if inspect.iscoroutinefunction(function) else 'called'}"
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{subject} :: takes any {each.kind.description} arguments"
            continue
        yield f"{subject} :: takes {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{subject} :: takes {each.name} in place {place}"
        if each.default is each.empty:
            yield f"{subject} :: {REQUIRES} {each.name}"
        elif each.default is __version__:
            yield f"{subject} :: {each.name} defaults to pvedge's version"
        elif isinstance(each.default, str | int | float | tuple | None):
            yield f"{subject} :: {each.name} defaults to {each.default!r}"


def declared():
    """What can be read off the code. `observed` has what takes a running site."""
    return {*commands(), *config_keys(), *channels(), *python_names()}


def broken(released, present):
    """The released facts that no longer hold, and the new demands on released things."""
    subjects = {fact.partition(" :: ")[0] for fact in released}
    gone = {fact for fact in released - present if f" :: {REQUIRES} " not in fact}
    demands = {fact for fact in present - released if f" :: {REQUIRES} " in fact}
    return sorted(gone | {fact for fact in demands if fact.partition(" :: ")[0] in subjects})


if __name__ == "__main__":
    from observed import observed

    with tempfile.TemporaryDirectory() as folder:
        sys.stdout.write(
            "".join(f"{fact}\n" for fact in sorted(declared() | observed(Path(folder))))
        )
