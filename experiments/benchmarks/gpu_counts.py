"""What XLA's compiler for a GPU makes of a run. The counting needs an environment of its own."""

import subprocess

from experiments.helpers.release import ROOT


def measure() -> list[str]:
    printed = subprocess.check_output([ROOT / "scripts/gpu-check", "--all"], text=True)
    return printed.strip().split("\n\n")
