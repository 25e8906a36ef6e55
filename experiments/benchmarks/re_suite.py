"""The RE engineering suite beside three of pymoo's algorithms."""

import mogndo_jax as mo
from experiments.helpers import re_suite
from experiments.helpers.common import table


def measure() -> list[str]:
    rows = []
    for name in re_suite.NAMES:
        runs = mo.run_batch(
            re_suite.problem(name), range(re_suite.SEEDS), evaluations=re_suite.EVALUATIONS
        )
        ours = re_suite.volume(name, [run.front()[1] for run in runs])
        theirs = {peer: re_suite.peer_volume(name, peer) for peer in re_suite.peers_for(name)}
        volumes = [theirs.get(peer, "") for peer in re_suite.PEERS]
        rows.append([name, ours, *volumes, f"{ours / max(theirs.values()):.3f}"])
    return [
        f"Median hypervolume of {re_suite.SEEDS} seeds at {re_suite.EVALUATIONS:,} evaluations, "
        "with 100 points for all. The problems are Tanabe and Ishibuchi's (2020), from the "
        "`jmetalpy` package, whose RE23, RE41 and RE42 differ from the published ones. The peers' "
        "pooled front is scaled to the unit cube, and measured up to 1.1. RE91 is left out because "
        "it is random, and SMS-EMOA on RE61 because it takes too long.",
        table(["", "ours", *re_suite.PEERS, "ours over the best"], rows),
        "The lead on RE41 says nothing about the search. That package rounds its variables, so "
        "most of the front is reached only exactly on a bound. Our trials are clipped to the "
        "bounds, and the peers' only come near them.",
    ]
