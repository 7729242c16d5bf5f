"""Red, green and blue, restored as brightness and two colour differences.

A photograph's colours share their detail. In this basis it gathers in the brightness, where it
stands further above the noise, and the two differences can be smoothed much more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import DeconvolutionError
from ...model.grid import Grid
from ...model.problem import AT_LEAST, MEASURED, MISSING, Problem
from ..base import Solver, Step
from .method import Auto

# Orthonormal, so that noise which is alike in the three colours stays so, and stays independent.
_BASIS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
_BASIS /= np.linalg.norm(_BASIS, axis=1, keepdims=True)


def components(problem: Problem) -> list[Problem]:
    """A problem of three colours as three of one channel each."""
    images = np.tensordot(_BASIS, problem.image, 1)
    states: list[Array | None] = [None] * 3
    if (state := problem.state) is not None:
        known = np.where((state == MISSING).any(axis=0), np.uint8(MISSING), np.uint8(MEASURED))
        # Only white that is blown out bounds the brightness; one colour leaves it measured.
        blown = (state == AT_LEAST).all(axis=0)
        states = [np.where(blown, np.uint8(AT_LEAST), known)[None], known[None], known[None]]
    return [
        replace(problem, image=image[None], psf=problem.psf[:1], state=own, background=0.0)
        for image, own in zip(images, states, strict=True)
    ]


class OpponentRun(Solver):
    """Solves the components one after another, each by its own method."""

    def __init__(self, methods: Sequence[Auto], problem: Problem) -> None:
        if len({(method.psf_scale or 1, method.margins) for method in methods}) > 1:
            raise DeconvolutionError(
                "The colours are restored together, so their methods must share psf_scale and "
                "revision. Give one value for all three, or colour=False."
            )
        self.grid = Grid(methods[0].narrowed(problem), margins=methods[0].margins)
        self._tasks = list(zip(methods, components(problem), strict=True))
        self._scenes = np.tensordot(_BASIS, self.grid.continued(), 1)
        self._running: tuple[int, Solver] | None = None
        self._zeta: Array | None = np.zeros((1, *problem.shape), np.float32)

    def steps(self) -> Iterator[Step]:
        for number, (method, problem) in enumerate(self._tasks):
            solver = method.start(problem)
            self._running = number, solver
            for step in solver.steps():
                yield Step((number + step.fraction) / len(self._tasks), step.figures)
            self._scenes[number], self._running = solver.scene()[0], None
            self.converged &= solver.converged
            if number == 0:
                self._zeta = solver.zeta()
            del solver

    def scene(self) -> Array:
        if self._running is not None:
            number, solver = self._running
            self._scenes[number] = solver.scene()[0]
        return np.tensordot(_BASIS.T, self._scenes, 1)

    def zeta(self) -> Array | None:
        """That of the brightness."""
        stopped_in_it = self._running is not None and self._running[0] == 0
        return self._running[1].zeta() if self._running and stopped_in_it else self._zeta
