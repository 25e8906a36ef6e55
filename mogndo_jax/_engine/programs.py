"""Compile a function once for each shape of its arguments, and keep it in memory and on disk.

A program is found by its function's name and its arguments' structure, so one that is kept need
not be traced again. The user's function is among the arguments, as a `Computation`.
"""

import collections
import contextlib
import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, NamedTuple, TypeVar

import jax
from jax import Array
from jax.tree_util import PyTreeDef

from mogndo_jax._base import xla
from mogndo_jax._base.hashing import without_addresses
from mogndo_jax._base.threads import Threads
from mogndo_jax._base.tracing import Computation, calls_python, fresh_traces, shapes_of
from mogndo_jax._base.types import PyTree
from mogndo_jax._engine import environment, placement, stored_programs
from mogndo_jax._storage import cache

_MAX_GENERAL, _MAX_SPECIFIC = 48, 12  # programs in memory, without and with a user's function
_WORTH_A_FILE = 0.5  # seconds of compiling, above which a user's function is stored on disk
_COMPILERS = Threads(3, "mogndo-compile")
_TRACING = threading.RLock()
Name = TypeVar("Name")
Item = TypeVar("Item")


class Build(NamedTuple):
    """The options with which a program is traced and compiled."""

    fast_compile: bool = False  # see `xla.program`
    foreign: str | None = None  # a hash of the algorithm's code, if that is not ours
    donated: int = 0  # how many of the arguments' last leaves are donated, to be written in place
    varies: tuple[
        bool, ...
    ] = ()  # in a batch, which leaves of the arguments have a row for each run

    def tracing(self) -> contextlib.AbstractContextManager:
        """A context for tracing. A user's algorithm ignores JAX's traces from before an edit."""
        return contextlib.nullcontext() if self.foreign is None else fresh_traces()


class Program:
    """A compiled function, for arguments of fixed shapes. A call waits for the compiler.

    `outputs` holds the shapes of its results, which are known before the compiler has finished.
    """

    def __init__(self, outputs: PyTree, executable: Future) -> None:
        self.outputs, self.executable = outputs, executable
        self._structure = jax.tree.structure(outputs)

    def __call__(self, *arguments: PyTree) -> PyTree:
        return jax.tree.unflatten(
            self._structure, self.executable.result()(*jax.tree.leaves(arguments))
        )

    def __deepcopy__(self, _: object) -> "Program":
        """A program never changes, so copies of an `Optimizer` share it."""
        return self

    def bytes_needed(self) -> int:
        """The memory on each device, as the compiler reports it; 0 if it reports none."""
        need = self.executable.result().memory_analysis()
        parts = ("argument", "output", "temp")
        total = sum(getattr(need, f"{part}_size_in_bytes", 0) for part in parts)
        return total - getattr(need, "alias_size_in_bytes", 0)


class _Key(NamedTuple):
    """Everything that tells one program from another within a process."""

    name: str
    static: tuple[tuple[str, object], ...]
    structure: PyTreeDef
    shapes: tuple[Any, ...]
    build: Build
    settings: tuple[Any, ...]

    def on_disk(self) -> str | None:
        """The program's name in the cache on disk; None if it must not be stored.

        Another process could not tell whether the code of a user's own algorithm is the same.
        """
        keep = self.build.foreign is None and cache.is_on()
        return without_addresses(f"{self!r} {environment.description()}") if keep else None


class LRUCache(Generic[Name, Item]):
    """A thread-safe cache that drops the least recently used item when it is full."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._items: collections.OrderedDict[Name, Item] = collections.OrderedDict()

    def get(self, name: Name) -> Item | None:
        with self._lock:
            if name in self._items:
                self._items.move_to_end(name)
            return self._items.get(name)

    def put(self, name: Name, item: Item) -> None:
        with self._lock:
            self._items[name] = item
            if len(self._items) > self._size:
                self._items.popitem(last=False)


# The programs in memory, by whether they hold a user's function.
_CACHES = {
    False: LRUCache[_Key, Program](_MAX_GENERAL),
    True: LRUCache[_Key, Program](_MAX_SPECIFIC),
}


def _unless_failed(program: Program | None) -> Program | None:
    """The program, or None if compiling it has failed, so that it is compiled again."""
    failed = program and program.executable.done() and program.executable.exception()
    return None if failed else program


class ProgramSpec:
    """`function(*arguments, **static)` as a program. Only the arguments' shapes matter."""

    def __init__(
        self, function: Callable[..., Any], build: Build, *arguments: PyTree, **static: object
    ) -> None:
        self._function = functools.partial(function, **static)
        self._shapes, structure = jax.tree.flatten(shapes_of(arguments))
        self._key = _Key(
            f"{function.__module__}.{function.__qualname__}",
            tuple(static.items()),
            structure,
            tuple((shape.shape, shape.dtype, shape.weak_type) for shape in self._shapes),
            build,
            environment.settings(),
        )
        parts = jax.tree.leaves(arguments, is_leaf=lambda part: isinstance(part, Computation))
        self._has_users_function = any(isinstance(part, Computation) for part in parts)

    def __deepcopy__(self, _: object) -> "ProgramSpec":
        """A spec never changes, and the device among its settings cannot be copied."""
        return self

    @property
    def identity(self) -> int:
        """A hash of the program's key. Unlike the key, it keeps none of the user's data alive."""
        return hash(self._key)

    def kept(self) -> Program | None:
        """The program, if it is in memory or on disk."""
        return self._find(compiling=False)

    def program(self) -> Program:
        """The program. If it is new, it is compiled in the background."""
        program = self._find(compiling=True)
        assert program is not None
        return program

    def lower(self, sharding: jax.sharding.Sharding) -> jax.stages.Lowered:
        """Lower the program for a device that need not be present, to inspect its compilation."""

        def flat(*leaves: Array) -> PyTree:
            return self._function(*jax.tree.unflatten(self._key.structure, leaves))

        shapes = [shape.update(sharding=sharding) for shape in self._shapes]
        return jax.jit(flat, donate_argnums=self._donated).lower(*shapes)

    @property
    def _donated(self) -> tuple[int, ...]:
        return tuple(range(len(self._shapes) - self._key.build.donated, len(self._shapes)))

    def _find(self, *, compiling: bool) -> Program | None:
        programs_kept = _CACHES[self._has_users_function]
        if (program := _unless_failed(programs_kept.get(self._key))) is None:
            with _TRACING:
                program = _unless_failed(programs_kept.get(self._key)) or self._load()
                if program is None and compiling:
                    program = self._compile()
                if program is not None:
                    programs_kept.put(self._key, program)
        return program

    def _load(self) -> Program | None:
        if (name := self._key.on_disk()) is None or (found := stored_programs.load(name)) is None:
            return None
        executable: Future = Future()
        executable.set_result(found[1])
        return Program(found[0], executable)

    def _compile(self) -> Program:
        """Trace and lower in this thread. Compile, and store on disk, in the background."""
        outputs, name = [], self._key.on_disk()

        def flat(*leaves: Array) -> list[Array]:
            values = self._function(*jax.tree.unflatten(self._key.structure, leaves))
            outputs.append(shapes_of(values))
            return jax.tree.leaves(values)

        flat.__name__ = self._key.name.rpartition(".")[2]
        if name and jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            # Under this name, JAX's cache has no entry from a call that had our cache off.
            flat.__name__ += "_kept"
        build = self._key.build
        with jax.disable_jit(False), build.tracing():
            function, shardings = (
                xla.with_default_promotion(flat),
                placement.shardings(build.varies),
            )
            jitted = xla.program(
                function, fast_compile=build.fast_compile, donated=self._donated, **shardings
            )
            lowered = jitted.lower(*self._shapes)

        def finish() -> jax.stages.Compiled:
            began = time.perf_counter()
            uncached = stored_programs.outside_jaxs_cache() if name else contextlib.nullcontext()
            with environment.using(self._key.settings), uncached:
                executable = xla.executable(lowered)
            worth = not self._has_users_function or time.perf_counter() - began > _WORTH_A_FILE
            if (
                name
                and worth
                and not (self._has_users_function and calls_python(lowered.as_text()))
            ):
                stored_programs.store(name, outputs[0], executable)
            return executable

        return Program(outputs[0], _COMPILERS.submit(finish))


def call(
    function: Callable[..., Any], build: Build, *arguments: PyTree, **static: object
) -> PyTree:
    """Run a function as a cached program or, under a JAX transformation, in the user's trace."""
    if not xla.under_transformation():
        return ProgramSpec(function, build, *arguments, **static).program()(*arguments)
    structure = jax.tree.structure(arguments)
    return _jitted(function, build, structure, tuple(static.items()))(*arguments)


@functools.lru_cache(_MAX_SPECIFIC)
def _jitted(
    function: Callable[..., Any],
    build: Build,
    structure: PyTreeDef,
    static: tuple[tuple[str, object], ...],
) -> Callable[..., PyTree]:
    """A separate `jit` of the function for each `structure` of its arguments.

    JAX keeps every trace of a jitted function, so only dropping the function frees one.
    """

    @functools.wraps(function)
    def traced(*arguments: PyTree) -> PyTree:
        with build.tracing():
            return function(*arguments, **dict(static))

    return jax.jit(traced)
