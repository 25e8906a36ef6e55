"""`Sampler`: the methods that Optuna calls."""

import secrets
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from mogndo_jax._base.checks import whole_number
from mogndo_jax.algorithms import SURROGATE_EVALUATIONS, Algorithm, configure
from mogndo_jax.optuna._search import SearchSpace, StudySearch

_USUAL_EVALUATIONS = 100  # expected where the user names no number


class Sampler(optuna.samplers.BaseSampler):
    """An Optuna sampler for studies with two objectives or more.

    The sampler learns from all the study's trials, also those of earlier calls and of other
    processes. A failed or pruned trial counts as a failed evaluation, and `trial.set_constraint` is
    heeded. Parameters that only some trials have are left to Optuna's own samplers.

    Args:
        seed: a whole number, or None for other trials each time.
        evaluations: how many trials you expect the study to have in the end; 100 by default. Up to
            500 the surrogate searches, and else the default algorithm. A study may go on for
            longer, and twice as many are then expected.
        algorithm: a name or a configuration, as for `run`, in place of that choice.

    Example:
        >>> import optuna
        >>> sampler = Sampler(seed=0, evaluations=1000)
        >>> study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    """

    def __init__(
        self,
        seed: int | None = None,
        evaluations: int | None = None,
        algorithm: str | Algorithm | None = None,
    ) -> None:
        seed = None if seed is None else whole_number("seed", seed, 0, 2**32 - 1)
        self._seed = secrets.randbits(64) if seed is None else seed
        expected = _USUAL_EVALUATIONS if evaluations is None else evaluations
        self._expected = whole_number("evaluations", expected, 1)
        if algorithm is not None:
            configure(algorithm)  # refuses an unknown name before the study starts
        self._algorithm = algorithm
        # This sampler draws the parameters outside our search space. TPE learns their good values,
        # but takes longer with each trial, so long studies draw at random.
        self._others: optuna.samplers.BaseSampler = (
            optuna.samplers.TPESampler(seed=seed, multivariate=False)
            if self._expected <= SURROGATE_EVALUATIONS
            else optuna.samplers.RandomSampler(seed)
        )
        self._lock = threading.Lock()
        self._search: StudySearch | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the search out. A copy rebuilds it from the study's trials."""
        return vars(self) | {"_lock": None, "_search": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        _require_objectives(study)
        self._others.before_trial(study, trial)

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> SearchSpace:
        """The parameters that all complete trials have alike."""
        with self._lock:
            if self._search is None or not self._search.is_of(study):
                self._search = StudySearch(study, self._expected, self._algorithm)
            return self._search.update(study.get_trials(deepcopy=False))

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: SearchSpace
    ) -> dict[str, Any]:
        with self._lock:
            if self._search is None or not self._search.is_of(study):
                return {}
            # No two processes have a trial of the same number, so their searches differ.
            key = np.random.SeedSequence([self._seed, trial.number]).generate_state(2)
            params = self._search.propose(trial.number, key)
        return {name: value for name, value in params.items() if name in search_space}

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._others.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        self._others.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._others.reseed_rng()


def _require_objectives(study: optuna.Study) -> None:
    if len(study.directions) < 2:
        raise ValueError(
            f"The study {study.study_name!r} has one objective, but mogndo_jax's Sampler finds "
            "fronts of two or more. Pass directions=[...] with several, or use Optuna's TPESampler."
        )
