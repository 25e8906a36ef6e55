"""The one rule between the two ways to run: steps from the host, and the whole loop as a program.

Steps need no compiling after an edit, but each costs two calls from Python. The loop is compiled
once steps have cost about as much as that will. So neither way can turn out to be over twice as
good as our choice, however long the user goes on.
"""

from mogndo_jax._engine.programs import LRUCache, Program, ProgramSpec

WORTH_COMPILING = 36_000  # steps, whose calls cost about as much as compiling the loop
_STEPS_TO_SET_UP = 30  # what else the host does for one stepwise run
_VALUES_PER_STEP = 30_000  # a population of so many values makes a step cost one more
_STEPS_TAKEN: LRUCache[int, float] = LRUCache(128)  # by the loop that would have spared them


class WholeLoop:
    """The program of one function's whole loop, which is compiled when that pays."""

    def __init__(self, spec: ProgramSpec, values: int, at_once: int = 1) -> None:
        """A population has so many `values`. Steps would serve so many runs `at_once`."""
        self._spec, self._weight = spec, (1 + values / _VALUES_PER_STEP) * at_once
        self._program = spec.kept()

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        """Count the `generations` that are now certain, and the setting up of so many `runs`.

        `later_runs` of the same length will follow, and will count themselves.
        """
        if self._program is None:
            name, steps = self._spec.identity, generations + runs * _STEPS_TO_SET_UP
            taken = (_STEPS_TAKEN.get(name) or 0) + self._weight * steps
            _STEPS_TAKEN.put(name, taken)
            if taken + self._weight * steps * later_runs >= WORTH_COMPILING:
                self._program = self._spec.program()

    def chosen(self, is_under_way: bool = False) -> Program | None:
        """The loop, or None to take steps. A run that is under way never waits for the compiler."""
        program = self._program
        return None if program and is_under_way and not program.executable.done() else program
