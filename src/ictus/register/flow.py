"""An LDDMM flow (Beg 2005): time-dependent velocities of least kinetic energy that satisfy the terms.

The kernel is a sum of Gaussians (Risser 2011), whose scales are fitted one after another, widest
first. At each, velocity is a blur of the unknowns, whose squared sum is then the kinetic energy.
The gradient is that of the discrete flow itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import saxpy

from ictus.core.crew import shared_map
from ictus.core.filters import blur
from ictus.core.image import Array, Grid, Image
from ictus.core.morphology import dilate
from ictus.core.resample import resample
from ictus.register.particles import gather, slope_along, spread
from ictus.register.terms import Term

TIME_STEPS = 5
_HISTORY = 6


@dataclass(frozen=True, eq=False)
class Flow:
    """`velocities` (time, 3, x, y, z) are in nodes per step; nodes lie `spacing` voxels apart."""

    velocities: Array
    spacing: float

    @staticmethod
    def at_rest() -> "Flow":
        return Flow(np.zeros((TIME_STEPS, 3, 1, 1, 1), np.float32), 1e4)

    def on(self, shape: Sequence[int], spacing: float) -> "Flow":
        """The same velocities on nodes that span a volume of this shape."""
        grid = Grid(
            tuple(int(np.ceil((n - 1) / spacing)) + 1 for n in shape),
            np.diag([spacing] * 3 + [1.0]),
        )
        own, scale = np.diag([self.spacing] * 3 + [1.0]), np.float32(self.spacing / spacing)
        parts = [
            [resample(Image(part * scale, own), grid).data for part in step]
            for step in self.velocities
        ]
        return Flow(np.array(parts), spacing)

    def paths(self, starts: Array) -> Array:
        """Places in nodes, shaped (time + 1, n, 3)."""
        places = np.empty((TIME_STEPS + 1, *starts.shape), np.float32)
        places[0] = starts
        for step, velocity in enumerate(self.velocities):
            gather(velocity, places[step], places[step + 1])
            places[step + 1] += places[step]
        return places

    def displacements(self) -> Array:
        """How far each node travels, in nodes, shaped (3, x, y, z)."""
        shape = self.velocities.shape[2:]
        paths = self.paths(np.indices(shape).reshape(3, -1).T)
        return np.ascontiguousarray((paths[-1] - paths[0]).T).reshape(3, *shape)

    def move(self, points: Array) -> Array:
        """Points in voxels, by way of the nodes' displacements, as the terms see them move."""
        shifts = np.empty(points.shape, np.float32)
        gather(
            self.displacements(), np.ascontiguousarray(points / self.spacing, np.float32), shifts
        )
        return points + np.float32(self.spacing) * shifts


class Energy:
    """Kinetic energy and the terms, as a function of what one scale adds to the flow `base`."""

    def __init__(self, base: Flow, terms: Sequence[Term], sigma: float, stiffness: float) -> None:
        self.base, self.terms, self.sigma = base, terms, sigma / base.spacing
        self.stiffness = stiffness * base.spacing**5 * TIME_STEPS
        self.spacing = np.float32(base.spacing)
        self.seats = [term.points / self.spacing for term in terms]
        touched = np.zeros(base.velocities.shape[1:], np.float32)
        for seats in self.seats:
            spread(np.ones_like(seats), seats, touched)
        # Only nodes that carry a point need to flow, and only those near their paths to push.
        self.riders = np.flatnonzero(touched[0])
        self.starts = np.argwhere(touched[0])
        visited = np.zeros_like(touched)
        for places in base.paths(self.starts):
            spread(np.ones_like(places), places, visited)
        self.free = np.flatnonzero(
            np.pad(dilate(visited[0] > 0, 1.5, np.ones(3))[1:-1, 1:-1, 1:-1], 1)
        )
        self.size = TIME_STEPS * 3 * len(self.free)

    def flow(self, unknowns: Array) -> Flow:
        velocities = np.empty_like(self.base.velocities)
        pushes = unknowns.reshape(TIME_STEPS, 3, -1)

        def add_blurred(step: int) -> None:
            volume = np.zeros(velocities.shape[2:], np.float32)
            for axis, values in enumerate(pushes[step]):
                volume.ravel()[self.free] = values
                base = self.base.velocities[step, axis]
                np.add(base, blur(volume, self.sigma), out=velocities[step, axis])

        shared_map(add_blurred, range(TIME_STEPS))
        return Flow(velocities, self.base.spacing)

    def __call__(self, unknowns: Array) -> tuple[float, Array]:
        flow = self.flow(unknowns)
        paths = flow.paths(self.starts)
        displacements = np.zeros(flow.velocities.shape[1:], np.float32)
        displacements.reshape(3, -1)[:, self.riders] = (paths[-1] - paths[0]).T * self.spacing

        def pulled(number: int) -> tuple[float, Array]:
            term, seats = self.terms[number], self.seats[number]
            moved = np.empty_like(seats)
            gather(displacements, seats, moved)
            moved += term.points
            value, gradient = term(moved)
            return value, np.ascontiguousarray(gradient)

        def onto_grid(pairs: Sequence[tuple[Array, Array]]) -> Array:
            field = np.zeros_like(displacements)
            for vectors, points in pairs:
                spread(vectors, points, field)
            return field

        values, pulls = zip(*shared_map(pulled, range(len(self.terms))), strict=True)
        energy = self.stiffness * float(np.sum(unknowns * unknowns, dtype=float)) + sum(values)
        halves = [
            [
                (np.array_split(pull, 2)[n], np.array_split(seats, 2)[n])
                for pull, seats in zip(pulls, self.seats, strict=True)
            ]
            for n in range(2)
        ]
        adjoints = np.empty_like(paths[1:])
        summed = np.add(*shared_map(onto_grid, halves))
        adjoints[-1] = summed.reshape(3, -1).take(self.riders, axis=1).T * self.spacing
        for step in range(TIME_STEPS - 1, 0, -1):
            slope_along(flow.velocities[step], paths[step], adjoints[step], adjoints[step - 1])
            adjoints[step - 1] += adjoints[step]

        def by_unknowns(step: int) -> Array:
            force = onto_grid([(adjoints[step], paths[step])])
            return np.concatenate([blur(part, self.sigma).take(self.free) for part in force])

        gradient = np.concatenate(shared_map(by_unknowns, range(TIME_STEPS)))
        return energy, gradient + np.float32(2 * self.stiffness) * unknowns


def minimised(
    function: Callable[[Array], tuple[float, Array]], size: int, evaluations: int
) -> Array:
    """L-BFGS from zero, in single precision: SciPy's takes longer than the energy at this size."""
    x = np.zeros(size, np.float32)
    value, gradient = function(x)
    history: list[tuple[Array, Array, float]] = []
    scale = 0.05 / (float(np.abs(gradient).max()) + 1e-30)
    while evaluations > 0:
        direction, shares = -gradient, []
        for step, change, product in reversed(history):
            shares.append(float(step @ direction) / product)
            direction = saxpy(change, direction, a=-shares[-1])
        direction *= scale
        for (step, change, product), share in zip(history, reversed(shares), strict=True):
            direction = saxpy(step, direction, a=share - float(change @ direction) / product)
        for _ in range(6):
            trial, new_gradient = function(tried := x + direction)
            evaluations -= 1
            if trial < value:
                break
            direction *= 0.3
        else:
            break
        change = new_gradient - gradient
        if (product := float(direction @ change)) > 0:
            history = [*history[1 - _HISTORY :], (direction, change, product)]
            scale = product / float(change @ change)
        x, value, gradient = tried, trial, new_gradient
    return x
