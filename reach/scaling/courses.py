"""A linear system's motion from one clock time on, worked out by matrix exponentials over a mesh of times."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from reach.dynamics.time_scales import time_marks
from reach.errors import ReachError
from reach.scaling.matrices import Linear

# Within a cell of the mesh, a mode turns or grows by at most so much. That leaves an error of about a thousandth.
_RADIANS = 0.08
# A tube's first cell, as a share of the horizon. From there the cells grow by the same factor as a mode may.
_FIRST_CELL = 1e-5
_CELLS_PER_MARK = 4
_MOST_CELLS = 50_000
# If the matrices change with time, each time of arrival has its own integral over all earlier cells.
_MOST_CELLS_IF_EACH_ARRIVAL_DIFFERS = 2000
# Beyond this factor of growth, too few digits are left of a distance to the target.
_MOST_GROWTH = 1e5


class Mesh(NamedTuple):
    """The `times` that part a span into cells, from 0, and a `doubt` in words if they cannot resolve the motion."""

    times: NDArray
    doubt: str


@dataclass(frozen=True, eq=False)
class Course:
    """What a linear system does to some of its axes, by each of the `times` of arrival.

    Attributes:
        places, velocities: For each time, the matrices that take the start, with a 1 appended, to the axes and to their
            rates if the inputs rest at their centres.
        effects: What an input's column, held over one cell, adds to the axes: of shape `(cells, columns, axes)`.
        first, last: For each time, the range of the `effects` that count by then.
    """

    times: NDArray
    places: NDArray
    velocities: NDArray
    effects: NDArray
    first: NDArray
    last: NDArray
    doubt: str


def course_of(linear: Linear, axes: list[int], start: float, fewest_cells: int, throughout: bool) -> Course:
    """The course from the clock time `start` to 0: at every time of its mesh if `throughout`, and otherwise at 0."""
    times, doubt = _mesh(linear, start, fewest_cells, throughout)
    size = linear.ndim + 1
    with np.errstate(all="ignore"):
        steps = _exponentials(linear, start + times)
        flows = [np.eye(size)]
        for step in steps:
            flows.append(step[:, :size] @ flows[-1])
        arrivals = np.arange(len(times)) if throughout else np.array([len(times) - 1])
        places = np.array(flows)[:, axes]
        if linear.game.time_varying:
            effects = _effects_by_arrival(steps, axes, arrivals)
            last = np.cumsum(arrivals)
            first = last - arrivals
        else:  # the mesh is just as well one of the time before arrival
            effects = (places[:-1] @ steps[:, :, size:]).swapaxes(1, 2)
            first, last = np.zeros_like(arrivals), arrivals
        velocities = np.array([linear.augmented(start + times[at])[axes, :size] @ flows[at] for at in arrivals])
    if not all(np.abs(each).max(initial=0) < 1e100 for each in (places, effects)):
        raise ReachError("The motion grows beyond the range of floats within the horizon. Shorten the horizon.")
    if np.abs(np.linalg.eigvals(flows[-1])).max() > _MOST_GROWTH:
        doubt = "the motion grows too much within the horizon for the digits at hand"
    return Course(times[arrivals], places[arrivals], velocities, effects, first, last, doubt)


def _mesh(linear: Linear, start: float, fewest_cells: int, throughout: bool) -> Mesh:
    span = -start
    if not span:
        return Mesh(np.zeros(2), "")
    varies = linear.game.time_varying
    most = _MOST_CELLS_IF_EACH_ARRIVAL_DIFFERS if varies and throughout else _MOST_CELLS
    marks = time_marks(linear.game, None, start, 0.0) - start if varies else np.array([0, span])
    doubt = ""
    too_fast = f"the motion changes too fast to follow with {most:,} steps"
    if len(marks) * _CELLS_PER_MARK > most:
        marks, doubt = np.linspace(0, span, most // _CELLS_PER_MARK), too_fast

    times = [0.0]
    for mark, next_mark in pairwise(marks):
        modes = np.concatenate([np.linalg.eigvals(linear.at(start + each).a) for each in (mark, next_mark)])
        while (now := times[-1]) < next_mark:
            # A mode that has died away no longer needs short cells.
            faded = 1.0 if varies else np.exp(np.minimum(modes.real, 0) * now / 4)
            fastest = (np.abs(modes) * faded).max()
            cell = min(span / fewest_cells, (next_mark - mark) / _CELLS_PER_MARK, _RADIANS / max(fastest, 1e-300))
            if throughout:
                cell = min(cell, max(_RADIANS * now, _FIRST_CELL * span))
            if len(times) > most and cell < span / fewest_cells:
                cell, doubt = span / fewest_cells, too_fast
            times.append(now + cell if now + 1.01 * cell < next_mark else next_mark)
    return Mesh(np.array(times), doubt)


def _exponentials(linear: Linear, clock: NDArray) -> NDArray:
    """For each cell, what takes the state, a 1 and the held inputs at its start to the state and the 1 at its end.

    It is Magnus's expansion to fourth order, which is exact if the matrices are constant.
    """
    widths = np.diff(clock)
    if not linear.game.time_varying:
        distinct, which = np.unique(widths, return_inverse=True)
        return linalg.expm(distinct[:, None, None] * linear.augmented(0.0))[which, : linear.ndim + 1]
    gauss_points = (clock[:-1] + widths * (0.5 + side * np.sqrt(3) / 6) for side in (-1, 1))
    early, late = (widths[:, None, None] * np.array([linear.augmented(t) for t in times]) for times in gauss_points)
    return linalg.expm((early + late) / 2 + np.sqrt(3) / 12 * (late @ early - early @ late))[:, : linear.ndim + 1]


def _effects_by_arrival(steps: NDArray, axes: list[int], arrivals: NDArray) -> NDArray:
    """For each arrival in turn, the effects of the cells before it. They are carried back, so nothing is inverted."""
    size = steps.shape[1]
    first = np.cumsum(arrivals) - arrivals
    effects = np.empty((arrivals.sum(), steps.shape[2] - size, len(axes)))
    carried = np.tile(np.eye(size)[axes], (len(arrivals), 1, 1))
    for cell in reversed(range(len(steps))):
        later = slice(np.searchsorted(arrivals, cell, "right"), None)
        through = carried[later] @ steps[cell]
        effects[first[later] + cell] = through[..., size:].swapaxes(1, 2)
        carried[later] = through[..., :size]
    return effects
