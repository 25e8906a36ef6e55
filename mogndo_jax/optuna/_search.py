"""`StudySearch`: an `Optimizer` that follows the trials of one study."""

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

SearchSpace = dict[str, BaseDistribution]
_LONG_STUDY = 10_000  # trials
_MAX_POPULATION = 40  # in a study that is shorter than that


class StudySearch:
    """Proposes a study's trials with an `Optimizer`, and teaches it the finished ones.

    The study holds all that is known, so the optimizer can be made anew at any time. That happens
    when the common parameters or the constraints change, or the budget is spent.
    """

    def __init__(
        self, study: optuna.Study, expected: int, algorithm: str | Algorithm | None
    ) -> None:
        self._study, self._expected, self._algorithm = weakref.ref(study), expected, algorithm
        self._maximize = [d == StudyDirection.MAXIMIZE for d in study.directions]
        self._space: SearchSpace | None = None  # None until a trial is complete
        self._constraints: list[str] = []
        self._finished: list[FrozenTrial] = []
        self._noted: set[int] = set()  # the numbers of the finished trials
        self._optimizer: Optimizer | None = None
        self._learnt = 0  # how many of the finished trials the optimizer knows
        self._left = 0  # how many more points it can hand out
        self._asked: dict[int, np.ndarray] = {}  # the proposed designs, by their trials' numbers

    def is_of(self, study: optuna.Study) -> bool:
        return self._study() is study

    def update(self, trials: Sequence[FrozenTrial]) -> SearchSpace:
        """Note the trials that have finished since the last call, and return the search space."""
        new_trials = [t for t in trials if t.number not in self._noted and t.state.is_finished()]
        for trial in new_trials:
            self._noted.add(trial.number)
            self._finished.append(trial)
            if trial.state == TrialState.COMPLETE:
                self._narrow_to(trial)
        return dict(self._space or {})

    def propose(self, number: int, key: np.ndarray) -> dict[str, Any]:
        """The parameters for trial `number`; empty if there is no space, or no design is left."""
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
        """Narrow the space to the parameters that this trial has too, and add new constraints."""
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

    def _start(self, space: SearchSpace, key: np.ndarray) -> None:
        """Make a new optimizer for the rest of the expected trials, which double once reached."""
        while (budget := self._expected - len(self._finished)) <= 0:
            self._expected *= 2
        problem = Problem(
            sum,  # a placeholder, since Optuna evaluates
            variables=list(map(_variable, space.values())),
            objective_names=numbered("f", len(self._maximize)),
            maximize=np.flatnonzero(self._maximize),
            traceable=False,
            name="the study",
        )
        algorithm = configure(
            self._algorithm or _suitable_algorithm(problem, self._expected), self._expected
        )
        budget += -budget % algorithm.population_size
        self._optimizer = Optimizer(problem, key, algorithm=algorithm, evaluations=budget)
        self._learnt, self._left, self._asked = 0, budget, {}

    def _learn(self, optimizer: Optimizer, space: SearchSpace) -> None:
        """Teach the optimizer the new trials: by `tell` those it proposed, by `add` the others."""
        new_trials, self._learnt = self._finished[self._learnt :], len(self._finished)
        others = []
        for trial in new_trials:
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
        """The trials' objectives and constraints. As in Optuna, an unset constraint is met."""
        f = np.full((len(trials), len(self._maximize)), np.nan)
        g = np.full((len(trials), len(self._constraints)), np.nan)
        for at, trial in enumerate(trials):
            if trial.state == TrialState.COMPLETE:
                known = trial.constraints
                f[at], g[at] = trial.values, [known.get(name, 0) for name in self._constraints]
        return f, g


def _suitable_algorithm(problem: Problem, trials: int) -> Algorithm:
    """The surrogate where it suits, and else the default algorithm.

    A study keeps every trial, so a short one needs no large population to hold its front.
    """
    if surrogate_suits(problem, trials):
        return Surrogate()
    usual = configure(DEFAULT, trials)
    size = (
        min(usual.population_size, _MAX_POPULATION)
        if trials < _LONG_STUDY
        else usual.population_size
    )
    return configure(usual, population_size=size)


def _variable(distribution: Any) -> Choice | Integer | Real:
    """Our variable for a distribution. A choice's options are indices, as inside Optuna."""
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    low, high, log, step = distribution.low, distribution.high, distribution.log, distribution.step
    if isinstance(distribution, IntDistribution):
        return Integer(low, high, log=log, step=None if step == 1 else step)
    return Real(low, high, log=log, step=step)


def _row(trial: FrozenTrial, space: SearchSpace) -> np.ndarray:
    """A trial's design (D,), with NaN for a missing parameter and infinity for one out of range."""

    def value(name: str, distribution: BaseDistribution) -> float:
        if trial.distributions.get(name) != distribution:
            return np.nan
        number = distribution.to_internal_repr(trial.params[name])
        return number if distribution._contains(number) else np.inf  # noqa: SLF001

    return np.array([value(*pair) for pair in space.items()])
