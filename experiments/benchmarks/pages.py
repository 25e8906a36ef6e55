"""The pages of results in the manual, and the sections that each is made of.

A section has the name of the module here whose `measure()` returns its paragraphs and tables.
"""

from typing import NamedTuple


class Page(NamedTuple):
    title: str
    headings: dict[str, str]  # by the name of the section


# The keys are the names of the files in docs/results.
PAGES = {
    "standard": Page(
        "Standard problems",
        {
            "standard": "Beside four peers",
            "every_run": "Every run",
            "stopped": "Stopped early",
            "invariance": "Shifted, rescaled and rotated",
        },
    ),
    "unseen": Page(
        "Problems that played no part in tuning", {"wfg_mw": "WFG and MW", "coco": "COCO"}
    ),
    "engineering": Page(
        "Engineering designs",
        {
            "re_suite": "The RE suite",
            "constraints": "Constraints",
            "variables": "Mixed variables and a tour",
        },
    ),
    "hard": Page(
        "Hard problems",
        {
            "kinds": "Penalties, equalities, valleys and integers",
            "traps": "Traps",
            "deceptive": "Flat and deceptive problems",
        },
    ),
    "coverage": Page(
        "Covering the front",
        {"whole_front": "The whole front", "many": "Many objectives", "thresholds": "Thresholds"},
    ),
    "surrogate": Page(
        "The surrogate on designs", {"surrogate": "Small budgets", "laboratory": "Laboratory data"}
    ),
    "tuning": Page(
        "Tuning models", {"model_choice": "Choosing a model", "optuna_sampler": "Inside Optuna"}
    ),
    "niching": Page("Several designs for one trade-off", {"multimodal": "CEC 2020"}),
    "gradients": Page(
        "Differentiable problems",
        {
            "gradients_large": "1,000 variables",
            "gradients_standard": "Standard problems",
            "derivatives": "The derivative of the hypervolume",
            "pareto_sets": "Learned Pareto sets",
        },
    ),
    "noise": Page("Noise", {"noise": "Search under noise", "policies": "Policies"}),
    "ablation": Page(
        "What each part is worth",
        {
            "ablation": "The mechanisms of the default",
            "baselines": "The baselines beside their originals",
        },
    ),
    "paper": Page(
        "The paper's study",
        {
            "paper_wins": "Who has the best mean",
            "rivals": "Beside published figures",
            "paper_tables": "The full tables",
        },
    ),
    "speed": Page(
        "Speed",
        {
            "editing": "The first front and the next",
            "width": "Every interface",
            "scaling": "Scaling",
        },
    ),
    "gpu": Page("What a run asks of a GPU", {"gpu_counts": "The compiler's counts"}),
}
