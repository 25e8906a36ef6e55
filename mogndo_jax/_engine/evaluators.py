"""Who answers a search's requests: a traced function here, and the others in `outside`."""

import contextlib
import copy
import dataclasses
import functools
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax

from mogndo_jax._base.devices import is_wide
from mogndo_jax._base.hashing import digest
from mogndo_jax._engine import loop, side_outputs
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.job import Job, Switch
from mogndo_jax._engine.programs import LRUCache, ProgramSpec
from mogndo_jax._engine.search import Search
from mogndo_jax._model.result import Result, Stop

# Two calls from Python in each generation cost as much, over this many, as compiling the loop.
WORTH_COMPILING = 20_000
# Each call copies the state too. That costs as much again for so many values in the population.
_VALUES_PER_CALL = 10_000
# A function that comes back unchanged will do so again. At a prompt, its loop is compiled in the
# background after so many generations. Anywhere, it is waited for after so many.
_RETURNED, _SETTLED = 2000, 7000
_MAX_UNWATCHED = 10**8  # values in a run that cannot be stopped half-way
_GENERATIONS_RUN: LRUCache[str, int] = LRUCache(128)


class Evaluator:
    """What `control.supervise` drives."""

    search: Any  # a `Search`, or a `BatchedSearch` of them
    first_stretch = 1  # in generations; the later ones go by the clock

    def guarded(self) -> contextlib.AbstractContextManager:
        """It surrounds the whole run."""
        return contextlib.nullcontext()

    def expect(self, generations: int, elsewhere: int = 0) -> None:
        """Hear of work to come: this run's own, and what other runs are about to do."""

    def advance(self, until: int) -> None:
        """Run generations while another fits within `until` evaluations."""
        raise NotImplementedError

    def is_spent(self) -> bool:
        """Whether there is no design left to try."""
        return False

    def wind_down(self) -> None:
        """Wait for the evaluations that are under way."""

    def survive(self, error: Exception) -> None:
        """Raise the error, unless the front so far is worth more."""
        raise error

    def save(self) -> None:
        """Write the checkpoint."""

    def close(self) -> None:
        self.save()

    def result(self, stop: Stop) -> Result | None:
        """None if nothing has been evaluated."""
        return self.search.result(stop) if self.search.evaluations else None

    def front(self) -> Result:
        result = self.result(Stop.EVALUATIONS)
        assert result is not None
        return result

    def glimpse(self) -> tuple[Callable[[], Result], int]:
        """For a callback: a way to the front whose time does not grow, and the evaluations."""
        return self.front, self.search.evaluations


class NothingToTry(Evaluator):
    """No point was found that meets the cheap constraints."""

    def __init__(self, search: Search) -> None:
        self.search, names = search, search.job.problem.objective_names
        if search.widths is None:
            search.begin((len(names) if names else 2, 0, 0))

    def advance(self, until: int) -> None:
        pass

    def is_spent(self) -> bool:
        return True

    def result(self, stop: Stop) -> Result | None:
        job, result = self.search.job, self.search.result(stop)
        if job.aux is None:
            return result
        shapes = jax.eval_shape(side_outputs.at, job.aux, job.key, result.x)
        return dataclasses.replace(result, aux=jax.tree.map(jax.numpy.zeros_like, shapes))


class TracedFunction(Evaluator):
    """On a CPU it runs stepwise, as a small program of its own, until the work repays a compiled
    loop. An accelerator takes whole blocks from the start.
    """

    def __init__(self, search: Search, checkpoint: Checkpoint | None) -> None:
        job, self.search, self._checkpoint = search.job, search, checkpoint
        self._loop = search.whole_loop()
        self._in_blocks = job.is_wide and not job.runs_python
        self._compiles = not job.runs_python and not is_wide()
        self.compiled = self._loop.kept() if self._compiles else None
        self._waits = False

    def expect(self, generations: int, elsewhere: int = 0) -> None:
        """Any edit starts a new count of repeats, so that editing never meets a sudden pause."""
        if self._compiles and not (self.compiled and self.compiled.executable.done()):
            weight = max(1, self.search.shapes.population.x.size // _VALUES_PER_CALL)
            in_all, repeated = (_counted(name, weight * generations) for name in self._names)
            returned = repeated - weight * generations >= _RETURNED
            self._waits = weight * elsewhere + in_all >= WORTH_COMPILING or (
                returned and weight * elsewhere + repeated >= _SETTLED
            )
            if self._waits or (returned and _is_interactive()):
                self.compiled = self._loop.program()

    def advance(self, until: int) -> None:
        search = self.search
        if self._in_blocks:
            if search.traits.is_regular:
                return search.run_queued(self._evaluate, until)
            return search.run_compiled(self._loop.program(), self._evaluate, until)
        # A run that is under way need not wait for the compiler.
        if self.compiled and (
            self.compiled.executable.done() or (self._waits and not search.evaluations)
        ):
            search.run_compiled(self.compiled, self._evaluate, until)
            return
        search.prepare(stepwise=True)
        respond, cost = self._respond, search.traits.most_cost
        while not search.reached(until):
            # Reading the count waits for the device, so take as many steps as are sure to fit.
            search.step(respond, max(1, (until - search.evaluations) // cost))

    def like(self, job: Job) -> "TracedFunction":
        """For a job that differs only in values. It finds no program again, and waits for none."""
        other = copy.copy(self)
        vars(other).update(search=self.search.like(job), _evaluate=job.evaluate)
        return other

    def survive(self, error: Exception) -> None:
        if not is_from_callback(error):
            raise error
        if not self.search.evaluations:
            raise ValueError(raised_inside(error)) from error
        self.search.note(raised_inside(error))
        warnings.warn(f"{raised_inside(error)} This is the front so far.", stacklevel=5)

    def result(self, stop: Stop) -> Result | None:
        job, result = self.search.job, super().result(stop)
        return result and side_outputs.attach(job.aux, job.key, result)

    def save(self) -> None:
        if self._checkpoint and self.search.evaluations:
            self._checkpoint.try_to_save()

    @functools.cached_property
    def _evaluate(self) -> Any:
        return jax.device_put(self.search.job.evaluate)

    @functools.cached_property
    def _respond(self) -> Any:
        job, build = self.search.job, self.search.build._replace(foreign=None)
        program = ProgramSpec(
            loop.respond, build, job.responder, self.search.request_shapes
        ).program()
        respond = functools.partial(program, jax.tree.leaves(jax.device_put(job.responder)))
        # A callback into Python may raise, and must do so before it can spoil the state.
        return (
            (lambda request: jax.block_until_ready(respond(request)))
            if job.runs_python
            else respond
        )

    @functools.cached_property
    def _names(self) -> tuple[str, str]:
        """One for all runs of these functions, and one for those that also have its settings."""
        job, problem = self.search.job, self.search.job.problem
        members = job.evaluate.members if isinstance(job.evaluate, Switch) else [job.responder]
        functions = [each.computation.digest() for each in members]
        shared = digest([*functions, repr(jax.tree.structure(job.wrapped))])
        settings = problem.bounds, problem.thresholds, problem.maximize, job.evaluations, job.warm
        return shared, digest([shared, *settings])


def _counted(name: str, generations: int) -> int:
    """Add to the generations that have run under this name, and return their sum."""
    _GENERATIONS_RUN.put(name, total := (_GENERATIONS_RUN.get(name) or 0) + generations)
    return total


def for_many_runs(job: Job, runs: int) -> TracedFunction | None:
    """One whose loop is compiled, to be copied for each run, if so many runs repay that.

    Finding the programs only once makes 300 runs of 2,000 evaluations about twice as fast.
    """
    search = Search(job)
    search.begin(job.widths)
    evaluator, generations = (
        TracedFunction(search, None),
        job.evaluations // job.wrapped.population_size,
    )
    evaluator.expect(runs * generations)
    if evaluator.compiled is None:
        return None
    search.prepare(stepwise=False)
    evaluator.compiled.executable.result()
    if job.evaluations * job.problem.num_variables <= _MAX_UNWATCHED:
        evaluator.first_stretch = generations + 1
    return evaluator


def _is_interactive() -> bool:
    """A script may end at any moment, and Python cannot exit while XLA is compiling."""
    return hasattr(sys, "ps1") or "ipykernel" in sys.modules


def is_from_callback(error: BaseException) -> bool:
    """Whether Python raised it inside a program. XLA reports its own failures as the same type."""
    return isinstance(error, jax.errors.JaxRuntimeError) and "Callback error" in str(error)


def raised_inside(error: Exception) -> str:
    causes = re.findall(r"^[\w.]*(?:Error|Exception): (.+)", str(error), re.M) or [str(error)[:200]]
    return (
        "Return NaN where a point fails; with diffrax, pass throw=False and check the solution's "
        f"result. The function raised at some point: {causes[-1]}"
    )
