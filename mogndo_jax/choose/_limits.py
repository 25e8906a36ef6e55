"""`best`: the row that is best in one objective, among those within some limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.checks import require_known
from mogndo_jax._model import columns
from mogndo_jax._model.by_name import index_of, named_entries
from mogndo_jax._model.result import Result
from mogndo_jax.choose._fronts import NO_ROW, Fronts, Scaled


class _Limit(NamedTuple):
    """The allowed range of one objective, variable or side output, with every row's value."""

    name: str
    values: np.ndarray  # (R, N), and NaN where a row has none
    low: float
    high: float
    labels: Sequence[Any] = ()  # a choice's allowed options; `values` is 0 for those, else NaN

    @property
    def misses(self) -> np.ndarray:
        """How far each value (R, N) lies outside the range, or NaN where a row has no value.

        The range takes the values' float type, so that 0.1 in float32 meets a limit of 0.1.
        """
        with np.errstate(over="ignore"):
            low, high = np.array([self.low, self.high], self.values.dtype)
        return np.abs(self.values - np.clip(self.values, low, high))

    def describe(self, row: int) -> str:
        """Say in words how a row of a single front misses this limit."""
        if self.labels:
            return f"{self.name} is none of {list(self.labels)}"
        if np.isnan(value := self.values[0, row]):
            return f"{self.name} has no value"
        side, limit = ("below", self.low) if value < self.low else ("above", self.high)
        return f"{self.name} is {value:.6g}, which is {self.misses[0, row]:.3g} {side} {limit:g}"


def best(front: Result | Any, objective: str | int, limits: Any = None) -> Any:
    """The row that is best in one objective, among those within the `limits`.

    Args:
        front: a `Result`, or objectives (N, M) to minimize, which are called f1, f2 and so on.
        objective: its name, or its index.
        limits: a dict by name. An objective may have its worst acceptable value, as in
            `thresholds=`. Any objective, variable or side output may have a pair (low, high), with
            None for no limit. A choice may have a label, or a set of them. A row that has no value
            for a name does not fit.

    If no row fits, the error says which limit is missed and by how much. In a batch, that run's
    index is -1, with a warning.

    Example:
        >>> best([[0, 10], [1, 2], [10, 0]], "f1", {"f2": 5})
        1
    """
    fronts = Fronts(front)
    if isinstance(objective, int | np.integer):
        require_known("objective", objective, range(-len(fronts.names), len(fronts.names)))
    at = (
        int(objective)
        if isinstance(objective, int | np.integer)
        else _objective_index(objective, fronts)
    )
    entries = [] if limits is None or not len(limits) else named_entries(limits)
    if entries is None:
        raise ValueError(f"limits={limits!r} must be a dict, as in {{{fronts.names[-1]!r}: 0.5}}.")
    given = [
        _parse_limit(front, fronts, name, limit) for name, limit in entries if limit is not None
    ]
    fits = np.all([fronts.valid, *(limit.misses == 0 for limit in given)], axis=0)

    def choose(scaled: Scaled) -> np.ndarray:
        among, own = fits[scaled.runs], fronts.f[scaled.runs, :, at] * fronts.signs[at]
        least = np.where(among, own, np.inf).min(axis=1, keepdims=True)
        return scaled.least(scaled.z.sum(axis=0), among & (own == least))  # the sum breaks ties

    rows = fronts.chosen(choose, lack="have no row within the limits")
    if not fronts.shape and rows == NO_ROW:
        raise ValueError(_why_none_fits(given, fronts.valid[0]))
    return rows


def _objective_index(objective: object, fronts: Fronts) -> int:
    return index_of(objective, fronts.names, "objective")


def _parse_limit(front: Result | Any, fronts: Fronts, name: str, limit: Any) -> _Limit:
    """Turn one entry of `limits` into a range. An entry is a pair, one number, or labels."""
    if isinstance(front, Result):
        name, values, labels = columns.named(front, name, "name in limits")
    else:
        name, labels = fronts.names[at := _objective_index(name, fronts)], None
        values = fronts.f[..., at]
    values = values.reshape(fronts.valid.shape)
    if labels is not None and not _is_pair(limit):
        wanted = list(limit) if isinstance(limit, set | frozenset | list | tuple) else [limit]
        for label in wanted:
            require_known(f"option of {name}", label, labels)
        fits = np.isin(values, [labels.index(label) for label in wanted])
        return _Limit(name, np.where(fits, 0.0, np.nan), low=0, high=0, labels=wanted)
    if labels is not None:
        if not all(isinstance(label, int | float) for label in labels):
            raise ValueError(f"{name} has no order. Give one of {list(labels)}, or a set of them.")
        values = np.append(np.array(labels, float), np.nan)[
            np.nan_to_num(values, nan=-1).astype(int)
        ]
    if name in fronts.names and _is_number(limit):
        limit = (limit, None) if fronts.signs[fronts.names.index(name)] < 0 else (None, limit)
    if not _is_pair(limit):
        raise ValueError(
            f"limits[{name!r}] is {limit!r}. Pass a pair (low, high) with None for no limit, as in "
            "(None, 250). Only an objective may have one number, its worst acceptable value."
        )
    low = -np.inf if limit[0] is None else limit[0]
    high = np.inf if limit[1] is None else limit[1]
    if low > high:
        raise ValueError(f"limits[{name!r}] is {limit!r}, which is empty. Put the lower first.")
    return _Limit(
        name, values if values.dtype.kind == "f" else values * 1.0, float(low), float(high)
    )


def _is_number(value: Any) -> bool:
    array = np.asarray(value) if np.isscalar(value) or hasattr(value, "dtype") else np.array("")
    return not array.ndim and array.dtype.kind in "biuf" and not np.isnan(array)


def _is_pair(limit: Any) -> bool:
    is_two = isinstance(limit, tuple | list | np.ndarray) and np.shape(limit)[:1] == (2,)
    return is_two and all(side is None or _is_number(side) for side in limit)


def _why_none_fits(limits: list[_Limit], valid: np.ndarray) -> str:
    """The error message for a front in which no row is within all limits.

    The message describes the best row for each limit that no row meets. If each can be met alone,
    it describes the row that comes nearest to all.
    """
    shares = {}  # each row's miss as a share of the largest, or 2 where it has no value
    for limit in limits:
        misses = np.where(valid, limit.misses[0], np.nan)
        largest = np.max(misses, where=np.isfinite(misses), initial=1e-300)
        shares[limit.name] = np.where(np.isfinite(misses), misses / largest, 2)
    unmet = [limit for limit in limits if shares[limit.name].min() > 0]
    if unmet:
        parts = (limit.describe(int((shares[limit.name] + ~valid).argmin())) for limit in unmet)
        return f"No row is within the limits. At best, {'; '.join(parts)}. Loosen that."
    row = int((sum(shares.values()) + ~valid).argmin())
    parts = (limit.describe(row) for limit in limits if shares[limit.name][row] > 0)
    return (
        f"No row is within all the limits at once. The nearest is row {row}, where "
        f"{'; '.join(parts)}. Loosen that."
    )
