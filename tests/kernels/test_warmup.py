import json
import os
import subprocess
import sys
from pathlib import Path

from napari_hyperdeconv.kernels import warmup

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"

WARM_UP_ONE_LOOP = """
import json, sys, time
from napari_hyperdeconv.kernels import warmup

# All of them would take too long, so mark all but the quickest as done.
loops = warmup._listed()
quickest = min(range(len(loops)), key=lambda number: loops[number]["seconds"])
warmup._folder().mkdir(parents=True, exist_ok=True)
for number in set(range(len(loops))) - {quickest}:
    (warmup._folder() / f"{number}.done").touch()
notices = [warmup.compile_notice()]
warmup.warm_up()
light = not {"numba", "numpy"} & set(sys.modules)
while notice := warmup.compile_notice():
    notices.append(notice)
    time.sleep(0.05)
warmup.compile_entry(loops[quickest])
print(json.dumps([light, notices[:2], len(warmup._processes)]))
"""


def run(code, **environment):
    command = [sys.executable, "-c", code]
    options = {"env": {**os.environ, **environment}, "capture_output": True, "text": True}
    return subprocess.run(command, check=True, cwd=BENCHMARKS, **options)


def test_another_process_compiles_once_and_the_notice_ends(tmp_path):
    first, second = (
        run(WARM_UP_ONE_LOOP, NUMBA_CACHE_DIR=str(tmp_path), HYPERDECONV_THREADS="1")
        for _ in range(2)
    )
    light, (before, during), processes = json.loads(first.stdout)
    assert (light, before, processes) == (True, "", 1)
    assert during.startswith("Compiling")
    assert during.endswith("%")
    assert "Compiling" not in first.stderr
    assert json.loads(second.stdout) == [True, [""], 0]


def test_the_list_holds_the_loops_that_the_default_uses():
    code = "import json, compiling; print(json.dumps(compiling.loops_in_use()))"
    used, listed = (
        {(entry["loop"], *entry["types"]) for entry in json.loads(text)}
        for text in (run(code).stdout, warmup.LOOPS_FILE.read_text("utf-8"))
    )
    assert used == listed, "Renew the list: python benchmarks/compiling.py --write"
