"""Measure the numbers in `tuning/priors.py` against the truth, on the frames of this benchmark.

    python benchmarks/quality/calibrate.py [FRAMES [DIMENSIONS]]

For each prior, on the frames where it has the least risk, this gives the `usual` and the `trust`
that predict the best weight, and what the present ones lose to that weight. Then it gives what
each change to the prior's shape would gain, at the shape's own best weight.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
from frames import recorded

from napari_hyperdeconv.model.problem import Problem
from napari_hyperdeconv.solvers.auto import Auto
from napari_hyperdeconv.solvers.driver import drive
from napari_hyperdeconv.tuning import choice

CHANGES = {
    "exponent": 0.2,
    "softness": 0.05,
    "balance": 0.04,
    "edge_balance": 0.09,
    "adaptation": 0.25,
}


class Trial:
    def __init__(self, seed, dimensions):
        self.frame = frame = recorded(seed, dimensions)
        span = float(np.ptp(frame.image))
        arrays = (np.float32(a)[None] for a in (frame.image / span, frame.psf))
        self.problem = Problem(*arrays, (1.0,) * dimensions, data_range=span)
        self.search = choice.searching(*choice.measured(Auto(), [self.problem]), lambda _: None)
        least = {
            p: self.search.least_risk(self.search.method(p), 0) for p in self.search.candidates
        }
        self.prior = min(least, key=lambda prior: least[prior][1])
        self.by_risk = least[self.prior][0]

    def error(self, prior, doublings):
        solver = self.search.method(prior).strengthened(2.0**doublings).start(self.problem)
        drive(solver)
        return self.frame.error(solver.grid.crop(solver.scene())[0] * self.problem.data_range)

    def best(self, prior, near):
        """The doublings of the strength with the least error, and that error."""
        steps = near + np.array([-1.0, 0, 1])
        curve = np.polyfit(steps, [self.error(prior, step) for step in steps], 2)
        fine = np.linspace(near - 1.5, near + 1.5, 31)
        return fine[np.polyval(curve, fine).argmin()], np.polyval(curve, fine).min()


def main(count=40, dimensions=2):
    groups = defaultdict(list)
    for seed in range(count):
        trial = Trial(100_000 + seed, dimensions)
        groups[trial.prior].append(trial)
    for prior, trials in groups.items():
        by_risk = np.array([trial.by_risk for trial in trials])
        best = prior.trust * by_risk
        for _ in range(3):  # the best weight may lie beyond the reach of one parabola
            best, least = np.transpose(
                [t.best(prior, b) for t, b in zip(trials, best, strict=True)]
            )
        loss = np.mean([t.error(prior, prior.trust * t.by_risk) for t in trials]) - least.mean()
        print(f"{prior}: {len(trials)} frames, {loss:.2f} dB from the best weight")
        if len(trials) < 4:
            continue
        trust, offset = np.polyfit(by_risk, best, 1)
        usual = prior.usual + offset * np.log(2) / max(1 - trust, 0.3)
        print(f"  usual {usual:.2f}, trust {trust:.2f}")
        for name, size in CHANGES.items():
            for value in (getattr(prior, name) - size, getattr(prior, name) + size):
                if 0 < value <= 2:
                    changed = replace(prior, **{name: value})
                    errors = [t.best(changed, b)[1] for t, b in zip(trials, best, strict=True)]
                    print(f"  {name} {value:.2f}: {least.mean() - np.mean(errors):+.2f} dB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
