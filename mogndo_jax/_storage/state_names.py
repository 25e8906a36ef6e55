"""The names under which a checkpoint stores a state, which stay the same if a field is renamed.

To rename a field, write it below as `new_field:stored_name`. To change what is stored, raise the
format's version and extend `_engine/migrations`.
"""

from collections.abc import Iterator
from typing import Any

import jax

from mogndo_jax._base.types import PyTree

# For each named tuple in a state, its fields, separated by spaces.
_NAMES = {
    "State": "space start planned population archive memory generation budget evaluations"
    " gradients failures wall",
    "Box": "lower upper kinds free dimension structure middle tolerance constraints thresholds "
    "screen",
    "Points": "x f violation",
    # MOGNDO+
    "PlusMemory": "attempt stage subproblems scalarizer leeway grid credit plan chains"
    " seen pool:restarts equality_model linear_model",
    "Attempt": "began review f violation best",
    "Stage": "since until first last searching one_coordinate",
    "Subproblems": "directions neighbours reach",
    "Scalarizer": "norm:normalization feasible_ideal goal",
    "Goal": "thresholds met",
    "Normalization": "ideal scale curvature slope knee",
    "Credit": "gains tries good_sizes left_behind merged has_merged",
    "BlockPlan": "ways operator weights coordinate size signs",
    "Chains": "length done parents x costs trials",
    "StrategyPool": "strategies samples awake last_success tried ideal unfinished",
    "StrategySamples": "normal steps cost change",
    "Strategy": "mean size shape path direction turns",
    "EqualityModel": "x h shared own misses",
    "LinearModel": "x values slopes errors multipliers",
    # The surrogate
    "SurrogateMemory": "task rows pending measured given hyperparameters",
    "Measurements": "counts means squares",
    "Hyperparameters": "lengths signal noise knee",
    # Niching
    "NichingMemory": "waiting exact seen equality_model",
    # The baselines and rivals
    "Neighbourhoods": "ideal neighbours local",
    "Landmarks": "ideal worst extremes",
    "Vectors": "ideal rays gaps",
    "Swarm": "velocity personal_best",
    "Dives": "first second missed",
    # Gradients, cheap constraints and noise
    "GradientMemory": "base particles elites scalarizer merit credit reach",
    "Particles": "x optimizer_state multipliers",
    "_Resilience": "signs sizes",
    "ScreenMemory": "base anchors",
    "Anchors": "x violation",
    "NoiseMemory": "base stage tally noise smoother finalists",
    "Tally": "x means squares counts rounds",
    "Smoother": "coefficients normal levels weights",
}


def named_leaves(state: PyTree) -> dict[str, Any]:
    """The state's leaves by their stored names, in JAX's order.

    The parts that a user's algorithm or optax defines keep their own field names.
    """
    return dict(_leaves("state", state))


def _is_ours(node: object) -> bool:
    """Whether the node is one of this package's named tuples."""
    return hasattr(node, "_fields") and type(node).__module__.startswith("mogndo_jax.")


def _leaves(prefix: str, node: PyTree) -> Iterator[tuple[str, Any]]:
    if _is_ours(node):
        entries = (entry.split(":") for entry in _NAMES[type(node).__name__].split())
        stored = {entry[0]: entry[-1] for entry in entries}
        for field, child in node._asdict().items():
            yield from _leaves(f"{prefix}.{stored[field]}", child)
        return
    for path, child in jax.tree.leaves_with_path(node, is_leaf=_is_ours):
        name = ".".join([prefix, *(jax.tree_util.keystr((key,), simple=True) for key in path)])
        yield from _leaves(name, child) if _is_ours(child) else [(name, child)]
