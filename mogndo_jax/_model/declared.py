"""Convert between rows and a tree of declared variables, such as `Real` and `Choice`."""

import collections
import contextlib
import functools
import inspect
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.conditions import Condition
from mogndo_jax._model.leaves import HoldsStructures
from mogndo_jax._model.variables import Choice, Declared, Variable, checked_variable, is_declared

MAX_DEPTH = 32  # the most levels of choices within choices
_MAX_NESTED = 100_000  # the most variables in one choice; a nested choice counts at each use
_MAX_HASHED = 100  # only so many first entries of a sequence go into its lookup key


class Tree(HoldsStructures):
    """A pytree of declared variables, laid out as columns in the order in which they were written.

    An option that holds variables is a `Tree` too, named by its `path`. Its columns follow its
    choice's column, and its other leaves are constants.

    Attributes:
        slots: the indices of the leaves that are variables, in the order of their columns.
        declared: all variables, including those within options.
        middle: (D,) a valid row, whose values stand in the columns that are unused.
    """

    def __init__(self, variables: PyTree, path: str = "") -> None:
        if not path:
            _measure_nesting(variables, depth=0, known={})
        pairs = jax.tree.leaves_with_path(variables)
        self.structure: Any = jax.tree.structure(variables)
        self.is_dict, self._leaves = isinstance(variables, dict), [leaf for _, leaf in pairs]
        places = {own: at for at, (own, _) in enumerate(pairs)}
        written = (places[own] for own in _paths_as_written(variables))
        self.slots = tuple(i for i in written if isinstance(self._leaves[i], Variable) or not path)
        self._constants = sorted(set(range(len(pairs))) - set(self.slots))
        self._own = [checked_variable(_name(path, pairs[i][0]), pairs[i][1]) for i in self.slots]
        self._own_names = [each.names for each in self._own]
        self._nodes = [_Options(each) if each.kind == "choice" else each for each in self._own]
        self.declared: list[Declared] = []
        self.conditions: list[Condition] = []
        self._ends = [0]
        for node in self._nodes:
            if isinstance(node, _Options):
                self.conditions += [each.shifted(self._ends[-1]) for each in node.conditions]
            within = node.declared if isinstance(node, _Options) else [node]
            self.declared += within
            self._ends.append(self._ends[-1] + sum(len(each.lower) for each in within))
        self.names = tuple(name for each in self.declared for name in each.names)
        self.lower = np.concatenate([each.lower for each in self.declared])
        self.upper = np.concatenate([each.upper for each in self.declared])
        with np.errstate(all="ignore"):  # invalid ranges are refused later, with the bounds
            self.middle: np.ndarray = np.concatenate([node.middle for node in self._nodes])

    def require_traceable(self) -> None:
        for node in self._nodes:
            if isinstance(node, _Options):
                node.require_traceable()

    def unflatten(self, x: AnyArray) -> PyTree:
        """(..., D) to the user's tree, whose leaves keep the leading axes."""
        x = x if isinstance(x, jax.Array) else np.asarray(x, float)
        spans = zip(self._nodes, itertools.pairwise(self._ends), strict=True)
        return self._filled([node.value(x[..., start:stop]) for node, (start, stop) in spans])

    def flatten(self, point: PyTree) -> Any:
        """One point, as the user's tree or as a dict of `Result.rows`, to (D,)."""
        return self.numbers(self._values(point), point if self._is_named(point) else {})

    def numbers(self, values: Sequence[Any], named: dict[str, Any]) -> Any:
        """The row (D,) for one value per slot. Variables within options may be given in `named`."""
        parts = [
            node.numbers(value, named) if isinstance(node, _Options) else node.numbers(value)
            for node, value in zip(self._nodes, values, strict=True)
        ]
        return (jnp if is_traced(parts) else np).concatenate(parts)

    def rows(self, points: Any) -> Any:
        """Rows (K, D) from one point, a list of them, a tree of columns, a data frame, or rows."""
        if hasattr(points, "columns"):
            points = points.to_dict("records")
        if isinstance(points, np.ndarray | jax.Array) and self.structure.num_nodes > 1:
            return points
        try:
            return self.flatten(points)[None]
        except (ValueError, TypeError) as error:
            points = [points] if self._is_row(points) else points
            if isinstance(points, dict):
                columns = self._values(points)
                if not all(isinstance(c, list | tuple) or np.ndim(c) for c in columns):
                    raise error from None
                if self.conditions and self._is_named(points):
                    table = zip(*points.values(), strict=True)
                    points = [dict(zip(points, row, strict=True)) for row in table]
                else:
                    points = [self._filled(values) for values in zip(*columns, strict=True)]
        rows = [point if self._is_row(point) else self.flatten(point) for point in points]
        return (jnp if is_traced(rows) else np).asarray(rows, dtype=float)

    def constants_of(self, leaves: Sequence[Any] | None = None) -> list[Any]:
        """The leaves that are not variables, from a point's `leaves` or else from this tree's."""
        return [(self._leaves if leaves is None else leaves)[at] for at in self._constants]

    def _is_row(self, point: Any) -> bool:
        if not isinstance(point, np.ndarray | jax.Array | list) or len(point) != len(self.names):
            return False
        if isinstance(point, list) or point.dtype == object:
            return all(map(_is_number, point))
        return point.ndim == 1 and point.dtype.kind in "iuf"

    def _is_named(self, point: Any) -> bool:
        """Whether the point is a dict by column name. Variables within options may be missing."""
        names = itertools.chain.from_iterable(self._own_names)
        return isinstance(point, dict) and all(name in point for name in names)

    def _values(self, point: PyTree) -> list[Any]:
        """The point's value for each slot."""
        if self._is_named(point):
            return [
                np.reshape([point[name] for name in names], c.shape) if c.shape else point[c.name]
                for c, names in zip(self._own, self._own_names, strict=True)
            ]
        with contextlib.suppress(ValueError):
            leaves = self.structure.flatten_up_to(point)
            if all(map(_is_same, self.constants_of(), self.constants_of(leaves))):
                return [leaves[slot] for slot in self.slots]
        names = [each.name for each in self._own]
        raise ValueError(f"A point must give {names}, in the form of variables=.")

    def _filled(self, values: Sequence[Any]) -> PyTree:
        """The user's tree with these values in its slots."""
        leaves = list(self._leaves)
        for slot, value in zip(self.slots, values, strict=True):
            leaves[slot] = value
        return self.structure.unflatten(leaves)


class _Options:
    """A choice, with the variables of its options. Its first column is the option's index."""

    def __init__(self, choice: Declared) -> None:
        self._choice, self.declared, width = choice, [choice], 1
        self.conditions: list[Condition] = []
        self._trees: dict[int, tuple[Tree, slice]] = {}
        for index, (label, option) in enumerate(zip(choice.labels, choice.values, strict=True)):
            _refuse_hidden_variables(option, f"{choice.name}.{label}")
            if is_declared(option):
                tree = Tree(option, f"{choice.name}.{label}")
                start, width = width, width + len(tree.names)
                self._trees[index] = tree, slice(start, width)
                self.declared += tree.declared
                self.conditions.append(Condition(0, index, start, width))
                self.conditions += [each.shifted(start) for each in tree.conditions]
        trees = {index: tree for index, (tree, _) in self._trees.items()}
        self.middle = np.concatenate([choice.middle, *(tree.middle for tree in trees.values())])
        self._labels = _Lookup(dict(enumerate(choice.labels)))
        self._plain = _Lookup({i: own for i, own in enumerate(choice.values) if i not in trees})
        alike = collections.defaultdict[Any, dict[int, Tree]](dict)
        for index, tree in trees.items():
            shapes = tuple(index if c.kind == "choice" else c.shape for c in tree.declared)
            alike[tree.structure, tree.slots, shapes][index] = tree
        self._families: dict[Hashable, list[_Family]] = {}
        for members in alike.values():
            keys = _keys_of(choice.values[min(members)])
            self._families.setdefault(keys, []).append(_Family(members))

    def require_traceable(self) -> None:
        for tree, _ in self._trees.values():
            tree.require_traceable()
        if not self._is_of_one_form():
            raise ValueError(
                f"The variable {self._choice.name!r}: JAX can choose only among numbers of one "
                "form. Pass a dict from each label to its numbers, or traceable=False."
            )

    def value(self, x: Any) -> Any:
        """The chosen option as the function gets it, from the choice's columns (..., width)."""
        if not self._trees:
            return self._choice.value(x)
        if is_traced(x) and x.ndim > 1:
            return jax.vmap(self.value)(x)
        if is_traced(x):
            index = x[0].round().astype(int)
            return jax.tree.map(lambda *each: _stacked(each)[index], *self._all_filled(x))
        if x.ndim == 1:
            return self._filled(round(float(x[0])), x)
        rows = [self.value(row) for row in np.reshape(x, (-1, len(self.middle)))]
        if rows and self._is_of_one_form():
            chosen = self._choice._replace(values=tuple(rows))
            return chosen.value(np.arange(len(rows)).reshape(*x.shape[:-1], 1))
        return np.fromiter(rows, object, len(rows)).reshape(x.shape[:-1])

    def numbers(self, value: Any, named: dict[str, Any]) -> np.ndarray:
        """The inverse of `value`. A label is accepted too, if `named` gives the option's variables.

        Of several options that the value fits, the first that violates the fewest bounds is taken.
        """
        choice, labelled = self._choice, self._labels.first(value)
        if labelled is not None and labelled not in self._trees:
            return self._row(labelled, numbers=None)
        if labelled is not None:
            tree = self._trees[labelled][0]
            if any(name in named for name in tree.names):
                return self._row(labelled, tree.flatten(named))
        families = (self._families.get(keys, ()) for keys in {_keys_of(value), None})
        fits = [fit for family in itertools.chain(*families) if (fit := family.best_fit(value))]
        if (plain := self._plain.first(value)) is not None:
            fits.append((0, plain, None))
        if fits:
            return self._row(*min(fits)[1:])
        if labelled is not None:
            raise ValueError(f"{choice.name}={value!r} needs values for {list(tree.names)}.")
        complaint = "fits none of the options" if self._trees else "is not one of"
        raise ValueError(f"{choice.name}={value!r} {complaint} {list(choice.labels)}.")

    def _is_of_one_form(self) -> bool:
        """Whether all options are numbers of one structure and shape, as JAX needs."""
        return self._choice._replace(values=self._all_filled(self.middle)).tables() is not None

    def _row(self, index: int, numbers: AnyArray | None) -> np.ndarray:
        row = self.middle.copy()
        row[0] = index
        if numbers is not None:
            row[self._trees[index][1]] = numbers
        return row

    def _filled(self, index: int, x: AnyArray) -> PyTree:
        """The option `index`, with its variables taken from the choice's columns x."""
        if index not in self._trees:
            return self._choice.values[index]
        tree, at = self._trees[index]
        return tree.unflatten(x[at])

    def _all_filled(self, x: AnyArray) -> tuple[Any, ...]:
        return tuple(self._filled(index, x) for index in range(len(self._choice.values)))


class _Family:
    """Options that differ only in constants and bounds, so a value is flattened once for all."""

    def __init__(self, trees: dict[int, Tree]) -> None:
        self._trees, self._reader = trees, trees[min(trees)]
        groups = collections.defaultdict(list)
        for index, tree in trees.items():
            groups[_lookup_key(tree.constants_of())].append(index)
        self._groups = {
            key: (indices, np.array([(trees[i].lower, trees[i].upper) for i in indices]))
            for key, indices in groups.items()
        }

    def best_fit(self, value: Any) -> tuple[int, int, Any] | None:
        """Find the option that fits the value best, or None if none has its form and constants.

        Returns the number of violated bounds, the option's index, and the value as a row.
        """
        reader = self._reader
        try:
            leaves = reader.structure.flatten_up_to(value)
            indices, bounds = self._groups[_lookup_key(constants := reader.constants_of(leaves))]
            numbers = np.asarray(reader.numbers([leaves[slot] for slot in reader.slots], {}))
        except (KeyError, TypeError, ValueError):
            return None
        broken = np.sum(~((bounds[:, 0] <= numbers) & (numbers <= bounds[:, 1])), axis=1)
        for at in np.argsort(broken, kind="stable"):
            if all(map(_is_same, self._trees[indices[at]].constants_of(), constants)):
                return int(broken[at]), indices[at], numbers
        return None


class _Lookup:
    """Finds a value's index by its contents, even if the value is unhashable."""

    def __init__(self, values: dict[int, Any]) -> None:
        self._groups: dict[Hashable, list[tuple[int, Any]]] = {}
        for index, value in values.items():
            self._groups.setdefault(_lookup_key(value), []).append((index, value))

    def first(self, value: object) -> int | None:
        group = self._groups.get(_lookup_key(value), ())
        return next((index for index, own in group if _is_same(own, value)), None)


def _is_same(option: Any, value: Any) -> bool:
    try:
        return option is value or bool(np.array_equal(option, value))
    except (TypeError, ValueError):
        return False


def _lookup_key(value: Any) -> Hashable:
    """A key that is equal for values that are `_is_same`, and for few others."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        try:
            value = np.asarray(value)[:_MAX_HASHED].tolist() if value.ndim else value.item()
        except TypeError:  # a tracer, or a random key
            return None
    if isinstance(value, list | tuple):
        return tuple(map(_lookup_key, value[:_MAX_HASHED]))
    if isinstance(value, dict):
        return frozenset((key, _lookup_key(part)) for key, part in value.items())
    try:
        hash(value)
    except TypeError:
        return None
    return value


def _keys_of(value: object) -> Hashable:
    return frozenset(value) if isinstance(value, dict) else None


def _stacked(leaves: tuple[Any, ...]) -> jax.Array:
    return jnp.stack([jnp.asarray(leaf) for leaf in leaves])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) or (
        isinstance(value, jax.Array) and not value.ndim
    )


def _name(above: str, path: tuple[Any, ...]) -> str:
    """The dotted name of the variable at `path`, within the option named `above`, if any."""
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    if above:
        return f"{above}.{name}" if path else above
    return f"x{name}" if not path or isinstance(path[0], jax.tree_util.SequenceKey) else name


def _paths_as_written(tree: PyTree) -> Iterator[tuple[Any, ...]]:
    """The paths of the leaves, with a dict's in the order of its keys, which JAX would sort."""
    children = jax.tree.leaves_with_path(tree, lambda node: node is not tree)
    if isinstance(tree, dict) and children and children[0][0]:
        order = {key: at for at, key in enumerate(tree)}
        children.sort(key=lambda child: order[child[0][0].key])
    for path, child in children:
        yield from (path + rest for rest in _paths_as_written(child)) if path else [()]


def _measure_nesting(
    tree: PyTree, depth: int, known: dict[int, tuple[int, int]]
) -> tuple[int, int]:
    """The number of variables in the tree, and its levels of choices. Too many are refused.

    `known` holds both for each choice that was seen, so one that is used often is visited once.
    """
    count = levels = 0
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, Choice) and id(leaf) not in known and depth < MAX_DEPTH:
            options = leaf.options.values() if isinstance(leaf.options, Mapping) else leaf.options
            nested = [*filter(is_declared, options)] if hasattr(options, "__len__") else []
            inner, below = _measure_nesting(nested, depth + 1, known)
            known[id(leaf)] = inner, below + 1
        inner, below = known.get(id(leaf), (0, int(isinstance(leaf, Choice))))
        if depth + below > MAX_DEPTH:
            raise ValueError(
                f"variables= has choices nested more than {MAX_DEPTH} deep. Declare them side by "
                "side, with an Integer for how many of them your function uses."
            )
        if inner > _MAX_NESTED:
            raise ValueError(
                f"A choice in variables= holds more than {_MAX_NESTED:,} variables, since each "
                "option has its own. Declare those that options share once, beside the choice."
            )
        count, levels = count + inner + isinstance(leaf, Variable), max(levels, below)
    return count, levels


def _refuse_hidden_variables(option: Any, path: str, depth: int = 0, within: object = None) -> None:
    """Refuse a variable inside an object that is no pytree, where it could not be filled in."""
    if isinstance(option, Variable):
        if within is not None:
            raise ValueError(
                f"The option {path!r} has a variable inside a {type(within).__name__}, where it "
                "cannot be filled in. Put it in a dict, and build the object in your function."
            )
    elif depth < 6 and not (inspect.isclass(option) or inspect.ismodule(option)):
        parts = _children(option)
        if parts and parts[0] is option:
            within, parts = option, [*getattr(option, "__dict__", {}).values()]
            parts += [option.args, option.keywords] if type(option) is functools.partial else []
        for part in parts:
            _refuse_hidden_variables(part, path, depth + 1, within)


def _children(tree: PyTree) -> list[Any]:
    if isinstance(tree, dict):  # whose keys JAX may be unable to sort
        return list(tree.values())
    return jax.tree.leaves(tree, lambda node: node is not tree)
