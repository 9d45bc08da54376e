"""The public surface of the ringtrue that is importable, as one line for each promise.

`python tests/support/surface.py > tests/released/COMMIT.txt` stores that of a release.
"""

import dataclasses
import importlib
import inspect
import typing

import pydantic
import typer

PACKAGES = ("ringtrue", "ringtrue.calibration", "ringtrue.client", "ringtrue.drivers")
# docs/architecture.md says that these may change.
NOT_PROMISED = ("Calibration.evidence", ".Calibration(", "ScanPicker(pulse")


def surface():
    lines = {*_commands(), *_settings()}
    for package in map(importlib.import_module, PACKAGES):
        for name in getattr(package, "__all__", []):
            lines.update(_of_object(f"{package.__name__}.{name}", getattr(package, name)))
    return sorted(line for line in lines if not any(part in line for part in NOT_PROMISED))


def _of_object(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _arguments(name, thing)
    if not inspect.isclass(thing):
        return
    own = [base for base in thing.__mro__ if base.__module__.startswith("ringtrue")]
    if any("__init__" in vars(base) for base in own) and typing.Protocol not in thing.__bases__:
        yield from _arguments(name, thing.__init__)
    members = {member for base in own for member in vars(base)}
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    if issubclass(thing, pydantic.BaseModel):
        members = {each for each in members if not each.startswith("model_")}
        members |= set(thing.model_fields)
    for member in members:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            method = getattr(thing, member, None)
            if inspect.isfunction(method) or inspect.ismethod(method):
                yield from _arguments(f"{name}.{member}", method)


def _arguments(name, function):
    """Each way to pass an argument, and each that may be left out."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        yield f"{name}({parameter.name})"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) in place {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"


def _commands():
    from ringtrue.cli import main

    app = main._app([]) if hasattr(main, "_app") else main.app
    for name, command in typer.main.get_command(app).commands.items():
        yield f"$ ringtrue {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for parameter in command.params:
            spellings = parameter.opts + parameter.secondary_opts
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter)}"]
            for spelling in spellings:
                yield f"$ ringtrue {name} {spelling}"
                if not parameter.required:
                    yield f"$ ringtrue {name} {spelling} is optional"
                for word in typing.get_args(parameter.type_descriptor.annotation):
                    if isinstance(word, str):
                        yield f"$ ringtrue {name} {spelling} {word}"


def _settings():
    from ringtrue.config.settings import Settings

    schema = Settings.model_json_schema()

    def keys(node, path):
        if "$ref" in node:
            yield from keys(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        for key, inner in node.get("properties", {}).items():
            yield f"config {'.'.join([*path, key])}"
            yield from keys(inner, [*path, key])
        for inner in [*node.get("anyOf", ()), *node.get("oneOf", ()), node.get("items")]:
            if inner:
                yield from keys(inner, path)

    return keys(schema, [])


if __name__ == "__main__":
    print("\n".join(surface()))
