"""The text of a recipe file: YAML or JSON, read as data and nothing else."""

import codecs
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from ...errors import DeconvolutionError
from .validation import DEEPEST, TOO_DEEP, nests_too_deeply

_LARGEST = 16 * 10**6  # bytes of JSON; a saved report with its history stays far below this
_LARGEST_YAML = 500_000  # characters, for a slower parser; a recipe takes 1,000 a channel

# The longer marks come first, since UTF-32's begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_COMMENT = re.compile(rb"^[ \t]*#.*$|[ \t]#[^'\"\n]*$", re.MULTILINE)

_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{tag}" for tag in ("null", "bool", "int", "float", "str", "seq", "map")
}

_HEADING = "# A napari-hyperdeconv recipe. Delete an entry to have it chosen from each image.\n"


class _Loader(yaml.SafeLoader):
    """Reads plain values as YAML 1.2 does: ``1e-3`` is a number, ``010`` is ten, ``no`` a word."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML fills this in)

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        # A few nested aliases can stand for gigabytes.
        if self.check_event(yaml.AliasEvent):
            raise ValueError("it uses an alias (*name); write the value out")
        if self.depth > DEEPEST:
            raise ValueError(TOO_DEEP)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if node.tag not in _PLAIN_TAGS:
            raise ValueError(f"line {node.start_mark.line + 1} has the tag {node.tag}; take it out")
        return super().construct_object(node, deep)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _unique(
            (self.construct_object(key, True), self.construct_object(value, True))
            for key, value in node.value
        )


class _Dumper(yaml.SafeDumper):
    """Writes entries a line each, and lists of numbers on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> Any:
        flat = not any(isinstance(item, dict | list | str) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
}.items():
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))
_Dumper.add_representer(list, _Dumper.represent_list)


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        name = str(key).strip()
        if name in entries:
            raise ValueError(f"{name!r} is given twice; keep one")
        entries[name] = value
    return entries


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # The code page is unknown, which does no harm as long as only comments depend on it.
        return _COMMENT.sub(b"", raw).decode("utf-8-sig")


def read_entries(path: Path) -> dict[str, Any]:
    """The entries of a recipe file, unchecked."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST + 1)
        if len(raw) > _LARGEST:
            raise ValueError(
                f"it is over {_LARGEST // 10**6} MB, too large for one; check the name"
            )
        text = _decoded(raw).rstrip("\x1a\0")
        suffix = path.suffix.lower()
        if suffix == ".json" or (text.lstrip().startswith("{") and suffix not in (".yaml", ".yml")):
            entries = json.loads(text, object_pairs_hook=_unique)
        elif len(text) > _LARGEST_YAML:
            raise ValueError(f"it is over {_LARGEST_YAML // 1000} kB, too large for one in YAML")
        else:
            entries = yaml.load(text.replace("\xa0", " ").expandtabs(2), _Loader)
        if nests_too_deeply(entries):
            raise ValueError(TOO_DEEP)
    except OSError as error:
        problem = f"{error.strerror}; check the name"
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        problem = f"line {line} is not UTF-8 text; save the file as UTF-8"
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = f"{where}{error.problem}; entries look like 'strength: 1.5', one a line"
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}: {error.msg}; correct the JSON there"
    except RecursionError:
        problem = TOO_DEEP
    except (yaml.YAMLError, ValueError, TypeError, LookupError) as error:
        problem = " ".join(str(error).split())
    else:
        if isinstance(entries, dict):
            return entries
        problem = "it has no entries; they look like 'strength: 1.5', one a line"
    raise DeconvolutionError(f"Cannot read the recipe {path}: {problem}.")


def entries_as_text(entries: dict[str, Any], path: Path) -> str:
    """JSON for a name that ends in ``.json``, else YAML."""
    if path.suffix.lower() == ".json":
        return json.dumps(entries, indent=2, ensure_ascii=False) + "\n"
    return _HEADING + yaml.dump(entries, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
