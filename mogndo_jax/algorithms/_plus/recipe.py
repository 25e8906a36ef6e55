"""The constants that the ablation varies. The others stand where they are used."""

from typing import NamedTuple


class Recipe(NamedTuple):
    priors: tuple[float, ...] = (0.9, 2.3, 2.0, 2.0, 0.9, 2.4, 1.1)  # in `Move`'s order
    few: float = 0.27  # active slots of a narrow stage, over the root of the evaluations a variable
    adaptation: float = 1.0  # after this many first cycles, wide stages aim at the front found
    lean: float = 0.75  # how far two objectives' points lean from even steps toward hypervolume
    scouting: float = 1.0  # times the scouts' usual share
    merging: float = 1.0
