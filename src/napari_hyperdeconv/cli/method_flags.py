"""A flag for every option of every method, made from the methods' own declarations."""

import argparse
from collections import defaultdict
from dataclasses import Field, fields
from typing import Any, get_args, get_origin, get_type_hints

from ..errors import DeconvolutionError
from ..restore import METHODS, as_method, method_to_dict

_PREFIX = "method."  # of the flags' destinations


def _declarations() -> dict[str, dict[str, Field[Any]]]:
    """For each option's name, the methods that have it."""
    found: dict[str, dict[str, Field[Any]]] = defaultdict(dict)
    for name, method in METHODS.items():
        for field in fields(method):
            found[field.name][name] = field
    return found


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_method_flags(parser: argparse.ArgumentParser) -> None:
    """Add these last: one whose name is taken becomes ``--method-NAME``."""
    group = parser.add_argument_group("options of the methods, listed by --list-methods")
    for name, owners in _declarations().items():
        kinds = set()
        for owner in owners:
            hint = get_type_hints(METHODS[owner])[name]
            kinds |= {get_origin(kind) or kind for kind in (hint, *get_args(hint))}
        how: dict[str, Any] = {"type": _value, "nargs": "+" if tuple in kinds else None}
        if bool in kinds:
            how = {"action": argparse.BooleanOptionalAction}
        flags = [_flag(name), _flag(f"method-{name}")]
        free = [flag for flag in flags if flag not in parser._option_string_actions]
        group.add_argument(free[0], dest=_PREFIX + name, help=argparse.SUPPRESS, **how)


def _value(text: str) -> Any:
    """A number, a fraction such as 2/3, or else a word. The method checks it."""
    above, slash, below = text.partition("/")
    try:
        if slash:
            return float(above) / float(below)
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except (ValueError, ZeroDivisionError):
        return text


def chosen_method(args: argparse.Namespace, earlier: Any) -> Any:
    """The method that the flags make of a recipe's. ``--method`` starts from its defaults."""
    given = {
        key.removeprefix(_PREFIX): value
        for key, value in vars(args).items()
        if key.startswith(_PREFIX) and value is not None
    }
    base = args.method or earlier
    if not given:
        return base

    def changed(spec: Any) -> dict[str, Any]:
        method = method_to_dict(as_method(spec))
        for name in given.keys() - method.keys():
            owners = " or ".join(_declarations()[name])
            raise DeconvolutionError(
                f"The method {method['name']} has no option {_flag(name)}. Leave it out, or "
                f"choose --method {owners}."
            )
        return method | given

    return [changed(spec) for spec in base] if isinstance(base, list) else changed(base)


class ListMethods(argparse.Action):
    """Prints each method with its flags, and exits."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from .terminal import show_table

        flags = {action.dest: action.option_strings for action in parser._actions}
        for name, method in METHODS.items():
            print(f"\n--method {name}: {method.title}")
            rows = [
                (", ".join(flags[_PREFIX + field.name]), _default(field), _meaning(field))
                for field in fields(method)
            ]
            show_table(("Flag", "Default", "Meaning"), rows)
        parser.exit()


def _default(field: Field[Any]) -> str:
    if field.default is None:
        return "automatic"
    if isinstance(field.default, bool):
        return "on" if field.default else "off"
    return f"{field.default:.4g}" if isinstance(field.default, float) else str(field.default)


def _meaning(field: Field[Any]) -> str:
    hints = field.metadata
    choices = ", ".join(str(choice) for choice in hints.get("choices", ()) if choice is not None)
    more = [hints.get("unit") and f"Unit: {hints['unit']}.", choices and f"One of {choices}."]
    return " ".join(filter(None, [hints["help"], *more]))
