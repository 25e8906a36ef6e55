"""Choose between the two ways to run: steps from the host, and the whole loop as one program.

Steps need no compiling of the search after an edit, but each costs two calls from Python. The loop
is compiled once steps have cost about as much as compiling will. So the choice costs at most about
twice as much as the better way, however long the user goes on.
"""

from mogndo_jax._engine.programs import LRUCache, Program, ProgramSpec

WORTH_COMPILING = 36_000  # the number of steps whose overhead equals the time to compile the loop
_STEPS_TO_SET_UP = 30  # the host's other work for one run in steps, counted in steps
_VALUES_PER_STEP = 30_000  # each such number of a population's elements adds one step's cost
_STEPS_TAKEN: LRUCache[int, float] = LRUCache(128)  # by the identity of the loop's program


class WholeLoop:
    """The program of one function's whole loop, which is compiled when that pays."""

    def __init__(self, spec: ProgramSpec, values: int, at_once: int = 1) -> None:
        """`values` is a population's number of elements; `at_once` multiplies a step's cost."""
        self._spec, self._weight = spec, (1 + values / _VALUES_PER_STEP) * at_once
        self._program = spec.kept()

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        """Count work that is certain, and start compiling the loop once that pays.

        The work is `generations` steps, and the setting up of `runs` runs. `later_runs` of the same
        length will follow. They weigh in the decision, but will be counted by their own calls.
        """
        if self._program is None:
            name, steps = self._spec.identity, generations + runs * _STEPS_TO_SET_UP
            taken = (_STEPS_TAKEN.get(name) or 0) + self._weight * steps
            _STEPS_TAKEN.put(name, taken)
            if taken + self._weight * steps * later_runs >= WORTH_COMPILING:
                self._program = self._spec.program()

    def chosen(self, *, is_under_way: bool = False) -> Program | None:
        """The loop, or None to take steps. A run that is under way never waits for the compiler."""
        program = self._program
        return None if program and is_under_way and not program.executable.done() else program
