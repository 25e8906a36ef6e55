"""The space of a problem's designs."""

from typing import Any

import numpy as np

from mogndo_jax._model.bounds import Layout
from mogndo_jax._model.conditions import Condition
from mogndo_jax._model.declaration import Declaration


class Space:
    """The columns of a design."""

    def __init__(self, layout: Layout | Declaration | None) -> None:
        self._layout = layout
        self._declared = layout if isinstance(layout, Declaration) else None

    @property
    def spans(self) -> tuple[tuple[str, int, int, Any], ...]:
        """The kind, start, stop and `Grid` of each variable that is no plain real or integer."""
        coded = ((c, at) for c, at in self._declared or () if c.kind not in ("real", "integer"))
        return tuple((c.kind, at.start, at.stop, c.grid) for c, at in coded)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self._declared.conditions if self._declared else ()

    @property
    def middle(self) -> np.ndarray:
        """(D,) the values of the variables while they are unused."""
        assert self._declared is not None
        return self._declared.middle

    @property
    def has_matrix(self) -> bool:
        """Whether the function takes a pytree with a matrix in it, as a network's weights are."""
        layout = self._layout
        return isinstance(layout, Layout) and any(len(shape) > 1 for shape in layout.shapes)
