"""Problems whose thresholds keep a fifth of each objective's range, and the share of it found."""

import moocore
import numpy as np

import mogndo_jax as mo


def dense_front(problem: mo.Problem) -> np.ndarray:
    """Of two objectives. Its gaps are filled in, unless they are real ones."""
    front = problem.pareto_front()
    front = front[np.argsort(front[:, 0])]
    steps = np.linalg.norm(np.diff(front, axis=0) / np.ptp(front, axis=0), axis=1)
    share = np.linspace(0, 1, 50)[:, None, None]
    between = (1 - share) * front[:-1][steps < 0.02] + share * front[1:][steps < 0.02]
    return np.vstack([front, between.reshape(-1, 2)])


def fifth(front: np.ndarray, where: float = 0.5) -> np.ndarray:
    """Thresholds a fifth of each range above the best corner of a part around `where`."""
    z = (front - front.min(axis=0)) / np.ptp(front, axis=0)
    centre = front[np.argmin(np.abs((1 + z[:, 0] - z[:, 1]) / 2 - where))]
    return centre + 0.1 * np.ptp(front, axis=0)


def share(result: mo.Result, front: np.ndarray, thresholds: np.ndarray) -> float:
    found = result.front()[1].astype(float)
    return moocore.hypervolume(found, ref=thresholds) / moocore.hypervolume(front, ref=thresholds)
