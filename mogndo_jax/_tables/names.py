"""The names by which people and tools say what a column is."""

import re

from mogndo_jax._base.naming import USUAL_NAME

INDEX_NAME = re.compile(
    r"|#|index|idx|id|no\.?|nr\.?|number|row|point|solution|unnamed: 0", re.IGNORECASE
)
RUN_NAME = re.compile(
    r"(run|set|seed|rep|replicate|replication|repetition|repeat|fold)"
    r"([ _-]?(id|no|nr|number|index))?\.?_*|random[ _]?(seed|state)"
    r"|(algorithm|algo?|method|solver|optimi[sz]er|sampler)([ _]?name)?"
    r"|problem|instance|config|configuration|variant",
    re.IGNORECASE,
)
RUN_TITLE = re.compile(  # "# run 2", "% seed=7", "// Lauf 3", "#4"
    rf"\b({RUN_NAME.pattern}|front|trial|generation|experiment)(\b|[\d_])|^\W*[^\W\d]*\W*\d+\W*$",
    re.IGNORECASE,
)
ROLE = {  # as a second row of the header gives them
    "f": re.compile(
        r"(objective|obj|output|response|target|goal|result)s?\b.*|(min|max)(imi[sz]e)?",
        re.IGNORECASE,
    ),
    "x": re.compile(r"(design )?(variable|var|input|factor|parameter|param)s?\b.*", re.IGNORECASE),
}


def is_usual_name(name: str) -> bool:
    """Whether a title is a usual name for a run, a variable or an objective: seed, x1, f2."""
    return any(pattern.fullmatch(name) for pattern in (RUN_NAME, *USUAL_NAME.values()))
