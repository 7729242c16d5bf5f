"""A program written against release 0.1.0 keeps working: the surface may grow, and nothing else."""

import json
from pathlib import Path

import pytest
import yaml

RELEASE = Path(__file__).with_name("0.1.0")
BY_POSITION = ("positional_only", "positional_or_keyword")


def broken_calls(old, new):
    """Why a call that suited the `old` arguments might not mean the same to the `new` ones."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    kinds = {kind for _, kind, _ in now.values()}
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in kinds:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in BY_POSITION and (now[name][0] != place or now[name][1] not in BY_POSITION):
            yield f"{name} is no longer argument {place}"
        elif default and now[name][2] != default:
            yield f"{name} had the default {default[0]}"
    known = {name for name, *_ in old}
    for name, (_, kind, default) in now.items():
        if name not in known and not default and not kind.startswith("var_"):
            yield f"{name} is new and required"


def broken_uses(old, new):
    if new is None:
        yield "it is gone"
        return
    yield from broken_calls(old.get("arguments", []), new.get("arguments", []))
    yield from (f"{item} is gone" for item in old.get("items", ()) if item not in new["items"])
    for name, arguments in old.get("members", {}).items():
        if name not in new["members"]:
            yield f".{name} is gone"
        elif arguments is not None:
            faults = broken_calls(arguments, new["members"][name] or [])
            yield from (f".{name}: {fault}" for fault in faults)


def broken_flag(old, new):
    if new is None:
        return True
    lost = new["choices"] and not set(old["choices"] or [None]) <= set(new["choices"])
    changed = any(old[key] != new[key] for key in ("values", "default"))
    return lost or changed or new["required"] > old["required"]


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b is no longer argument 1"]),
        (lambda a, *, b=1, c=2: 0, ["b is no longer argument 1"]),
        (lambda a, b=5, *, c=2: 0, ["b had the default 1"]),
        (lambda a, b=1, *, d: 0, ["c is gone", "d is new and required"]),
    ],
)
def test_the_comparison_tells_growth_from_a_break(surface, changed, faults):
    old = surface.arguments(lambda a, b=1, *, c=2: 0)
    assert list(broken_calls(old, surface.arguments(changed))) == faults


def test_every_name_argument_method_and_field_is_kept(surface):
    old, new = json.loads((RELEASE / "names.json").read_text()), surface.names()
    assert [f"{n}: {fault}" for n in old for fault in broken_uses(old[n], new.get(n))] == []


def test_every_flag_is_kept_and_none_has_become_required(surface):
    old, new = json.loads((RELEASE / "flags.json").read_text()), surface.flags()
    assert [flag for flag in old if broken_flag(old[flag], new.get(flag))] == []
    commands = {flag.rpartition(" ")[0] for flag in old}
    added = [flag for flag in new.keys() - old if flag.rpartition(" ")[0] in commands]
    assert [flag for flag in added if new[flag]["required"]] == []


def test_napari_finds_what_it_found(surface):
    manifest = yaml.safe_load((RELEASE.parents[2] / "napari.yaml").read_text("utf-8"))
    old = (RELEASE / "napari.txt").read_text().splitlines()
    assert [line for line in old if line not in surface.contributions(manifest)] == []


def test_a_solver_written_from_the_manual_still_runs():
    module = {"__name__": __name__}
    exec((RELEASE / "adding_a_solver.txt").read_text("utf-8"), module)
    assert module["result"].report["method"] == "landweber"
    assert len(module["result"].report["history"]) == 30
