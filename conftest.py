"""Let the tests run where Qt cannot: those of the plugin then skip, and say why.

pytest-qt ends the whole run if Qt's system libraries are missing, and Qt itself aborts the process
if it cannot use the screen. So Qt is tried in a child process before pytest-qt is loaded.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PLUGIN_TESTS = Path(__file__).parent / "tests" / "plugin"


def _qt_failure():
    """Why Qt cannot start, or None if it can."""
    code = "from qtpy.QtWidgets import QApplication; QApplication([])"
    trial = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return None if trial.returncode == 0 else (trial.stderr.strip() or "crash").splitlines()[-1]


QT_FAILURE = _qt_failure()
if QT_FAILURE:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    QT_FAILURE = _qt_failure()

if os.environ.get("HYPERDECONV_REQUIRE_WINDOW") and (
    QT_FAILURE or os.environ.get("QT_QPA_PLATFORM") == "offscreen"
):
    raise pytest.UsageError(f"Qt cannot open a window here: {QT_FAILURE or 'no usable screen'}")

pytest_plugins = [] if QT_FAILURE else ["pytestqt.plugin"]


@pytest.hookimpl(tryfirst=True)
def pytest_make_collect_report(collector):
    of_plugin = collector.path.is_relative_to(PLUGIN_TESTS)
    if QT_FAILURE and of_plugin and isinstance(collector, pytest.Module):
        reason = f"Qt cannot start, so the napari plugin is not tested: {QT_FAILURE}"
        return pytest.CollectReport(collector.nodeid, "skipped", (__file__, 1, reason), [])
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Say which tests share a process in a parallel run.

    The plugin's do, so that windows do not compete for the screen. So do those of any other file,
    for the sake of its fixtures. The manual's pages share nothing, and fill the gaps at the end.
    """
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            if item.path.is_relative_to(PLUGIN_TESTS):
                item.add_marker(pytest.mark.xdist_group("plugin"))
            elif item.path.name != "test_docs.py":
                item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))
