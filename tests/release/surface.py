"""The public surface of the installed package, as JSON values."""

import argparse
import inspect
from importlib import import_module
from unittest import mock

PACKAGE = "napari_hyperdeconv"
MODULES = [
    "",
    ".cli",
    ".diagnostics",
    ".io",
    ".pipeline",
    ".plugin",
    ".psf",
    ".restore",
    ".samples",
]

# What "Adding a solver" imports, and of a class that it only uses, the members that it touches.
FOR_SOLVERS = {
    "model.grid.Grid": ["__init__"],
    "solvers.base.Method": None,
    "solvers.base.Solver": None,
    "solvers.base.Step": None,
    "solvers.base.option": None,
    "solvers.layout.Blur": ["__init__", "adjoint", "shortfall"],
}


def arguments(function):
    """Each argument as ``[name, kind, default]``, or without the last if it is required."""
    return [
        [p.name, p.kind.name.lower(), *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(kind, only=None):
    """A class's public methods with their arguments; fields and properties stand as `None`."""
    fields = getattr(kind, "__dataclass_fields__", ())
    ours = [base for base in kind.__mro__ if base.__module__.startswith(PACKAGE)]
    names = {*fields, *(name for base in ours for name in vars(base))}
    public = [name for name in sorted(names) if name == "__init__" or not name.startswith("_")]
    found = {name: getattr(kind, name, None) for name in only or public}
    return {
        name: arguments(m) if inspect.isroutine(m) and callable(m) else None
        for name, m in found.items()
    }


def described(thing, only=None):
    if inspect.isclass(thing):
        return {"members": members(thing, only)}
    if inspect.isroutine(thing):
        return {"arguments": arguments(thing)}
    return {"items": list(thing)} if hasattr(thing, "__iter__") else {}


def names():
    """Everything in an ``__all__``, and what a solver of one's own imports."""
    found = {}
    for part in MODULES:
        module = import_module(PACKAGE + part)
        for name in module.__all__:
            found[f"hd{part}.{name}"] = described(getattr(module, name))
    for path, only in FOR_SOLVERS.items():
        home, _, name = path.rpartition(".")
        found[f"hd.{path}"] = described(getattr(import_module(f"{PACKAGE}.{home}"), name), only)
    return found


def flags():
    """Each flag and positional argument of each command, such as ``"psf beads --list"``."""
    found = {}

    def walk(parser, words):
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for word, command in action.choices.items():
                    walk(command, [*words, word])
                continue
            for flag in action.option_strings or [action.metavar or action.dest]:
                found[" ".join([*words, flag])] = {
                    "values": action.nargs,
                    "default": action.default,
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }

    def intercept(parser, *_):
        walk(parser, [])
        raise SystemExit

    # A command's flags are declared only once it is chosen.
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", intercept):
        for command in ("run", "psf", "demo"):
            import_module(f"{PACKAGE}.cli").main([command])
    return found


def contributions(manifest):
    """What napari knows the plugin's commands, widgets, menus and samples by."""
    given = manifest["contributions"]
    return [
        *(f"command {entry['id']}" for entry in given["commands"]),
        *(f"widget {entry['command']} {entry['display_name']}" for entry in given["widgets"]),
        *(f"sample {entry['command']} {entry['key']}" for entry in given["sample_data"]),
        *(f"{kind} {entry['command']}" for kind in ("readers", "writers") for entry in given[kind]),
        *(f"{menu} {e['command']}" for menu, entries in given["menus"].items() for e in entries),
    ]
