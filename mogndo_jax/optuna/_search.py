"""`Search`: an `Optimizer` that follows the trials of one study."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mogndo_jax._api.optimizer import NothingLeft, Optimizer
from mogndo_jax._base.naming import numbered
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.variables import Choice, Integer, Real
from mogndo_jax.algorithms import DEFAULT, Algorithm, Surrogate, configure, surrogate_suits

Space = dict[str, BaseDistribution]
_POPULATION, _LONG = 40, 10_000  # at most, in a study with fewer trials


class Search:
    """The study holds all that is known, so the optimizer can be made anew at any time.

    That happens when the common parameters or the constraints change, or the budget is spent.
    """

    def __init__(
        self, study: optuna.Study, expected: int, algorithm: str | Algorithm | None
    ) -> None:
        self._study, self._expected, self._algorithm = weakref.ref(study), expected, algorithm
        self._maximize = [d == StudyDirection.MAXIMIZE for d in study.directions]
        self._space: Space | None = None  # until a trial is complete
        self._constraints: list[str] = []
        self._finished: list[FrozenTrial] = []
        self._noted: set[int] = set()  # their numbers
        self._optimizer: Optimizer | None = None
        self._learnt = self._left = 0  # finished trials that it knows; points that it can still ask
        self._asked: dict[int, np.ndarray] = {}  # by the trials' numbers

    def is_of(self, study: optuna.Study) -> bool:
        return self._study() is study

    def update(self, trials: Sequence[FrozenTrial]) -> Space:
        """Note those of the study's trials that have finished since, and return the space."""
        news = [t for t in trials if t.number not in self._noted and t.state.is_finished()]
        for trial in news:
            self._noted.add(trial.number)
            self._finished.append(trial)
            if trial.state == TrialState.COMPLETE:
                self._narrow_to(trial)
        return dict(self._space or {})

    def propose(self, number: int, key: np.ndarray) -> dict[str, Any]:
        """The parameters of that trial; none if there is no space, or no design is left in it."""
        if not self._space:
            return {}
        if self._optimizer is None or not self._left:
            self._start(self._space, key)
        assert self._optimizer is not None
        self._learn(self._optimizer, self._space)
        try:
            x = self._optimizer.ask(1)
        except NothingLeft:
            return {}
        if not len(x):
            return {}
        self._left, self._asked[number] = self._left - 1, x[0]
        pairs = zip(self._space.items(), x[0].tolist(), strict=True)
        return {name: own.to_external_repr(value) for (name, own), value in pairs}

    def _narrow_to(self, trial: FrozenTrial) -> None:
        """Keep the parameters that this trial has too, and add any new constraints."""
        own = trial.distributions
        before = (
            {n: d for n, d in sorted(own.items()) if not d.single()}
            if self._space is None
            else self._space
        )
        space = {name: each for name, each in before.items() if own.get(name) == each}
        new = [name for name in trial.constraints if name not in self._constraints]
        if new or space != self._space:
            self._space, self._constraints, self._optimizer = space, self._constraints + new, None

    def _start(self, space: Space, key: np.ndarray) -> None:
        while (budget := self._expected - len(self._finished)) <= 0:
            self._expected *= 2
        problem = Problem(
            sum,  # Optuna evaluates
            variables=list(map(_variable, space.values())),
            objective_names=numbered("f", len(self._maximize)),
            maximize=np.flatnonzero(self._maximize),
            traceable=False,
            name="the study",
        )
        algorithm = configure(self._algorithm or _suitable(problem, self._expected), self._expected)
        budget += -budget % algorithm.population_size
        self._optimizer = Optimizer(problem, key, algorithm=algorithm, evaluations=budget)
        self._learnt, self._left, self._asked = 0, budget, {}

    def _learn(self, optimizer: Optimizer, space: Space) -> None:
        """Tell it the trials that it asked for, and add all the others."""
        news, self._learnt = self._finished[self._learnt :], len(self._finished)
        others = []
        for trial in news:
            asked, x = self._asked.pop(trial.number, None), _row(trial, space)
            # A trial may end before it has drawn all parameters, or have some that the user fixed.
            if asked is not None and np.all((x == asked) | np.isnan(x)):
                optimizer.tell(*self._values([trial]), x=asked[None])
            elif np.isfinite(x).all():
                others.append((x, trial))
        if others:
            rows, trials = zip(*others, strict=True)
            optimizer.add(np.array(rows), *self._values(trials))

    def _values(self, trials: Sequence[FrozenTrial]) -> tuple[np.ndarray, np.ndarray]:
        """Objectives and constraints. As in Optuna, one that a trial did not set is met."""
        f = np.full((len(trials), len(self._maximize)), np.nan)
        g = np.full((len(trials), len(self._constraints)), np.nan)
        for at, trial in enumerate(trials):
            if trial.state == TrialState.COMPLETE:
                known = trial.constraints
                f[at], g[at] = trial.values, [known.get(name, 0) for name in self._constraints]
        return f, g


def _suitable(problem: Problem, trials: int) -> Algorithm:
    """A study keeps every trial, so a short one needs no large population to hold its front."""
    if surrogate_suits(problem, trials):
        return Surrogate()
    usual = configure(DEFAULT, trials)
    size = min(usual.population_size, _POPULATION) if trials < _LONG else usual.population_size
    return configure(usual, population_size=size)


def _variable(distribution: Any) -> Choice | Integer | Real:
    """A choice's options are their indices, as they are inside Optuna."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    low, high, log, step = distribution.low, distribution.high, distribution.log, distribution.step
    if isinstance(distribution, IntDistribution):
        return Integer(low, high, log=log, step=None if step == 1 else step)
    return Real(low, high, log=log, step=step)


def _row(trial: FrozenTrial, space: Space) -> np.ndarray:
    """NaN for a parameter that it lacks, and infinity for one that a user has put out of range."""

    def value(name: str, distribution: BaseDistribution) -> float:
        if trial.distributions.get(name) != distribution:
            return np.nan
        number = distribution.to_internal_repr(trial.params[name])
        return number if distribution._contains(number) else np.inf  # noqa: SLF001

    return np.array([value(*pair) for pair in space.items()])
