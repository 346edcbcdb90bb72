"""Describes the public interface of the installed code, and says what a released description has lost.

`python tests/release/interface.py` prints the description. `interface.json` is what the first release printed.
"""

import ast
import dataclasses
import enum
import inspect
import json
import pkgutil
import textwrap
from importlib import import_module

import typer.main
from pydantic import BaseModel

# What the manual shows, or a public function returns, though no `__all__` lists it.
SHOWN = {
    "reach.plots": ["plot", "plot_trajectory", "animate"],
    "reach.shapes": [
        *("Shape", "ball", "box", "half_space", "polygon", "implicit"),
        *("union", "intersection", "complement", "offset"),
    ],
    "reach.gpu": ["main"],
    "reach.scaling.composite": ["Composite", "Part"],
    "reach.scaling.fastrack": ["Journey"],
    "reach.scaling.neural": ["Network", "Report"],
    "reach.scaling.quadrotor": ["quadrotor_tracker", "relative_state"],
    "utm.checking": ["Findings"],
    "utm.games.published": ["ARENA", "ATTACKERS", "DEFENDERS"],
    "utm.watcher": ["Watcher"],
}
REQUIRED = "required"
# These defaults were absolute numbers, which gave wrong answers in other units. They now follow from the problem.
CORRECTED_DEFAULTS = {
    "reach.Converged": ["tolerance", "window"],
    "reach.tracking_game": ["max_horizon", "tolerance", "window"],
}


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] in ("reach", "utm")


def packages():
    for root in "reach", "utm":
        yield root
        for module in pkgutil.walk_packages(import_module(root).__path__, f"{root}."):
            if module.ispkg:
                yield module.name


def default_of(parameter):
    if parameter.default is parameter.empty:
        return REQUIRED
    return "a function" if callable(parameter.default) else repr(parameter.default)


def parameters_of(function):
    """Each as "name, kind, default"."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{each.name}, {each.kind.name}, {default_of(each)}" for each in parameters]


def attributes_set_by(cls):
    """The names that the methods of a class assign on `self`."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    stores = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store))
    return {node.attr for node in stores if isinstance(node.value, ast.Name) and node.value.id == "self"}


def members_of(cls):
    """Each public member with its parameters, which an attribute has none of."""
    members = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        for name in {*vars(base), *inspect.get_annotations(base), *attributes_set_by(base)}:
            is_operator = name in ("__call__", "__or__", "__and__", "__sub__", "__invert__")
            if is_operator or not name.startswith(("_", "model_")):
                member = getattr(cls, name, None)
                members[name] = parameters_of(member) if inspect.isroutine(member) and callable(member) else []
    return dict(sorted(members.items()))


def describe_name(module, name):
    """A flat table from `module.name` and each of its members to their parameters."""
    thing = getattr(import_module(module), name)
    if not inspect.isclass(thing):
        return {f"{module}.{name}": parameters_of(thing) if inspect.isfunction(thing) else []}
    has_own_constructor = dataclasses.is_dataclass(thing) or is_ours(thing.__init__)
    is_plain = has_own_constructor and not issubclass(thing, BaseModel | enum.Enum)
    members = {f"{module}.{name}.{member}": parameters for member, parameters in members_of(thing).items()}
    return {f"{module}.{name}": parameters_of(thing) if is_plain else []} | members


def describe_names():
    exported = {package: getattr(import_module(package), "__all__", []) for package in packages()}
    names = {}
    homes = {}
    for module, listed in (exported | SHOWN).items():
        for name in listed:
            names |= describe_name(module, name)
            thing = getattr(import_module(module), name)
            if is_ours(thing) and (inspect.isclass(thing) or inspect.isfunction(thing)):
                homes[f"{module}.{name}"] = thing.__module__
    return {"names": names, "homes": homes}


def describe_commands():
    from utm.cli import app
    from utm.demos import DEMOS
    from utm.formats.scenarios.bundled import bundled_names
    from utm.studies.design import bundled_studies

    table = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for place, argument in enumerate(arguments, 1):
            table[f"utm {name}, argument {place}"] = REQUIRED if argument.required else repr(argument.default)
        for option in (each for each in command.params if each not in arguments):
            table[f"utm {name} {option.opts[0]}"] = REQUIRED if option.required else str(option.default)
    for command, names in ("run", bundled_names()), ("study", bundled_studies()), ("demo", DEMOS):
        table |= {f"utm {command} {name}": "bundled" for name in names}
    return table


def keys_of(schema, definitions, path):
    """Yields `(dotted key, default)` for all that a JSON schema allows, and `(key = word, "allowed")` for choices."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for word in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {word}", "allowed"
    properties = schema.get("properties", {})
    if "const" in properties.get("type", {}):
        path += f"({properties['type']['const']})"
    for key, inner in properties.items():
        default = inner.get("default")
        shown = "a table" if isinstance(default, dict) else json.dumps(default)
        yield f"{path}.{key}", REQUIRED if key in schema.get("required", ()) else shown
        yield from keys_of(inner, definitions, f"{path}.{key}")
    held = schema.get("items"), schema.get("additionalProperties")
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *held):
        if isinstance(inner, dict):
            yield from keys_of(inner, definitions, path)


def describe_keys():
    from utm.model import Scenario
    from utm.model.study_keys import Study

    table = {}
    for name, model in ("scenario", Scenario), ("study", Study):
        schema = model.model_json_schema()
        table.update(keys_of(schema, schema["$defs"], name))
    return table


def describe():
    return describe_names() | {"commands": describe_commands(), "keys": describe_keys()}


def broken_calls(released, present):
    """Why a call that suited the `released` parameters might not suit the `present` ones, or mean something else."""
    old = [each.split(", ", 2) for each in released]
    new = [each.split(", ", 2) for each in present]
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in by_name:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY" and (new_kind != kind or (new_place != place and kind != "VAR_KEYWORD")):
            yield f"{name} has moved"
        if default not in (REQUIRED, new_default):
            yield f"the default of {name} is no longer {default}"
    for name, (_, kind, default) in by_name.items():
        if default == REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def lost_names(released, present):
    lost = [f"{name} is gone" for name in released if name not in present]
    for name in released.keys() & present.keys():
        corrected = tuple(f"the default of {each} " for each in CORRECTED_DEFAULTS.get(name, ()))
        reasons = broken_calls(released[name], present[name])
        lost += [f"{name}: {reason}" for reason in reasons if not reason.startswith(corrected)]
    return lost


def lost_settings(released, present):
    """For flags or keys: those that are gone, or have another default."""
    lost = [f"{key} is gone" for key in released if key not in present]
    for key in released.keys() & present.keys():
        if released[key] not in (REQUIRED, present[key]):
            lost.append(f"{key} was {released[key]}, and is {present[key]}")
    return lost


if __name__ == "__main__":
    sections = []
    for title, table in describe().items():
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        sections.append(f'"{title}": {{\n{lines}\n}}')
    print("{" + ",\n".join(sections) + "}")
