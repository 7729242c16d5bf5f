"""Install napari-hyperdeconv into ``.venv`` beside this file, then run the demo or the tests.

    python start.py demo       restore a sample, and show it in napari where there is a screen
    python start.py test       run the tests in parallel, with or without a screen
    python start.py napari     open napari with the plugin
    python start.py install    install only
    python start.py dev        install with the tools for developers

Further arguments go to the program that is run. This script needs nothing but Python.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# For each action, the extra that it needs and the module that it runs.
ACTIONS = {
    "demo": ("all", ["napari_hyperdeconv", "demo"]),
    "test": ("test", []),
    "napari": ("all", ["napari"]),
    "install": ("all", []),
    "dev": ("dev", []),
}
EXTRAS = ["all", "test", "dev"]  # each includes those before it
MOST_TEST_PROCESSES = 4  # each takes up to 1 GB


def succeeds(*arguments: str) -> bool:
    """Whether the environment's Python exists and runs these arguments."""
    try:
        return subprocess.run([PYTHON, *arguments], capture_output=True).returncode == 0
    except OSError:
        return False


def installer() -> "list[str]":
    """Make the environment if need be, and give the command that runs pip on it."""
    if not succeeds("-c", "import sys; sys.exit(sys.version_info < (3, 11))"):
        if HOME.exists() and any(HOME.iterdir()):
            sys.exit(f"{HOME} holds no working Python 3.11 or later. Delete it and try again.")
        venv.create(HOME, symlinks=os.name != "nt")
    if succeeds("-m", "pip", "--version") or succeeds("-m", "ensurepip", "--default-pip"):
        return [str(PYTHON), "-m", "pip"]
    # Debian and Ubuntu ship Python without ensurepip, but the system's pip can fill another venv.
    outside = [sys.executable, "-m", "pip", "--python", str(PYTHON)]
    if subprocess.run([*outside, "install", "pip"], capture_output=True).returncode != 0:
        sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")
    return [str(PYTHON), "-m", "pip"]


def install(extra: str) -> None:
    """Install the checkout, unless that was done since its declarations last changed."""
    declared = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "napari.yaml"))
    state = hashlib.sha256(declared + os.fsencode(ROOT)).hexdigest()
    stamp = HOME / "hyperdeconv.installed"
    enough = [f"{name} {state}" for name in EXTRAS[EXTRAS.index(extra) :]]
    if stamp.exists() and stamp.read_text() in enough and succeeds("-c", "pass"):
        return
    print(f"Installing into {HOME}. The first time, this takes a few minutes.", flush=True)
    command = [*installer(), "install", "-qq", "--no-compile", "--disable-pip-version-check"]
    if subprocess.call([*command, "--editable", f".[{extra}]"], cwd=ROOT) != 0:
        sys.exit("The installation failed; pip's reason is above.")
    stamp.write_text(enough[0])


def run_tests(further: "list[str]") -> int:
    """Run pytest with a process on each core; ``-n 0`` among the arguments turns that off."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    parallel = ["-n", str(min(cores, MOST_TEST_PROCESSES)), "--dist", "loadgroup"]
    # The cores are taken, so threads of the linear algebra would only wait for each other.
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
    # Tests start many processes, and each would compile napari and its libraries anew.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.call([PYTHON, "-m", "pytest", *parallel, *further], cwd=ROOT, env=environment)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may be asked to run this file)
        sys.exit(f"This is Python {sys.version.split()[0]}; run this with Python 3.11 or later.")
    action, *further = sys.argv[1:] or [""]
    if action not in ACTIONS:
        print(__doc__)
        return 0 if action in ("-h", "--help") else 2
    extra, module = ACTIONS[action]
    install(extra)
    if action == "test":
        return run_tests(further)
    if not module:
        print(f"Installed. The programs hyperdeconv and napari are in {PYTHON.parent}.")
        return 0
    return subprocess.call([PYTHON, "-m", *module, *further])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
