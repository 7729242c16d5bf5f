"""The manual's Python examples run: a page's blocks in order, in one namespace."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
EXCUSED = re.compile(r"<!-- not run: \S[^\n]*-->\s*\Z")


def examples(text):
    """The blocks to run, each padded so that a traceback gives the page's own line numbers."""
    return [
        "\n" * text.count("\n", 0, block.start(2)) + re.sub(f"(?m)^{block[1]}", "", block[2])
        for block in BLOCK.finditer(text)
        if not EXCUSED.search(text, 0, block.start())
    ]


def test_examples_are_found_unless_excused():
    text = (
        "```python\na = 1\n```\n<!-- not run: a window -->\n```python\nb = 2\n```\n"
        "```sh\nc\n```\n- item\n  ```python\n  d = 4\n  ```\n"
    )
    assert examples(text) == ["\na = 1\n", "\n" * 12 + "d = 4\n"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore:The PSF seems too wide")  # checking.md gives a wrong one
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code in examples(page.read_text("utf-8")):
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\(([^)#\s:]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
