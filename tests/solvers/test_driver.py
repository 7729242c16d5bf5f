import numpy as np

from napari_hyperdeconv.solvers.base import Solver, Step
from napari_hyperdeconv.solvers.driver import drive


class Scripted(Solver):
    def steps(self):
        yield Step(0.1)
        for fraction, change in [(0.5, np.inf), (0.3, np.float32(0.5)), (1.2, 0.25)]:
            yield Step(fraction, {"change": change})
        self.converged = False

    def scene(self):
        return np.zeros((1, 2, 2))


def test_the_fraction_never_falls_and_the_history_is_plain():
    seen = []
    outcome = drive(Scripted(), lambda *progress: seen.append(progress))
    assert seen == [(0, 0.1), (1, 0.5), (2, 0.5), (3, 1.0)]
    assert outcome.history == [{"change": None}, {"change": 0.5}, {"change": 0.25}]
    assert (outcome.converged, outcome.stopped) == (False, False)


def test_the_watcher_can_stop_it():
    outcome = drive(Scripted(), lambda iteration, _: iteration == 2)
    assert (len(outcome.history), outcome.converged, outcome.stopped) == (2, False, True)
