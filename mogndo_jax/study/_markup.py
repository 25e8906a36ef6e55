"""Write score tables as Markdown and as LaTeX, with the users' labels escaped."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from mogndo_jax.study._tables import Entry, ScoreTable

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*-`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}
_ACCENTED = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿČčŁłŒœŘřŠšŽž–—°µ×"
_GREEK = "αβγδεζηθικλμνξπρστυφχψω"
_ROWS_A_PAGE, _COLUMNS_A_PAGE = 40, 10


def markdown_text(text: str) -> str:
    special = r"[\\`*\[\]<>|~$&#]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", " ".join(text.split()))


def latex_text(text: str) -> str:
    """Escape a text for plain pdflatex. A character that its fonts lack becomes its code point."""

    def character(c: str) -> str:
        if c in _GREEK:
            return f"$\\{unicodedata.name(c).split()[-1].lower().replace('lamda', 'lambda')}$"
        known = " " <= c <= "~" or c in _ACCENTED
        return _LATEX.get(c, c) if known else f"{{[U+{ord(c):04X}]}}"

    return "".join(map(character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _grid(
    table: ScoreTable, escape: Callable[[str], str], bold: str, signs: dict[str, str]
) -> list[list[str]]:
    """A table's cells as text: the header, a row for each problem, the tally and the ranks."""

    def cell(entry: Entry | None) -> str:
        if entry is None or np.isnan(entry.mean):
            return "n/a"
        text = f"{entry.mean:.3e}" + (
            "" if np.isnan(entry.deviation) else f" ({entry.deviation:.1e})"
        )
        return f"{bold.format(text) if entry.best else text} {signs.get(entry.sign, '')}".strip()

    names = table.algorithms
    return [
        ["Problem", *map(escape, names)],
        *([escape(p), *(cell(row.get(a)) for a in names)] for p, row in table.entries.items()),
        ["/".join(signs.values()), *map(table.tally, names)],
        ["Friedman rank", *(f"{table.ranks[a]:.2f}" if table.ranks else "n/a" for a in names)],
    ]


def markdown(tables: list[ScoreTable], notes: list[str]) -> str:
    parts = ["# Results", *map(markdown_text, notes)]
    for table in tables:
        header, *body = _grid(table, markdown_text, "**{}**", {"+": "+", "-": "−", "=": "="})
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]
        parts += [f"## {table.title}", "\n".join(lines)]
    return "\n\n".join(parts) + "\n"


def latex(tables: list[ScoreTable], notes: list[str]) -> str:
    """A whole LaTeX document. A table copied out of it needs booktabs and graphicx."""
    parts = [
        "\\documentclass{article}\n\\usepackage[a4paper,landscape,margin=15mm]{geometry}\n"
        "\\usepackage{booktabs,graphicx}\n\\begin{document}",
        *map(latex_text, notes),
    ]
    for table in tables:
        header, *body = _grid(table, latex_text, "\\textbf{{{}}}", {s: f"${s}$" for s in "+-="})
        for top in range(0, len(body) - 2, _ROWS_A_PAGE):
            blocks = [[header], body[:-2][top : top + _ROWS_A_PAGE], body[-2:]]
            for left in range(1, len(header), _COLUMNS_A_PAGE):
                kept = [0, *range(len(header))[left : left + _COLUMNS_A_PAGE]]
                parts.append(_latex_table(table.title, blocks, kept))
    return "\n\n".join([*parts, "\\end{document}\n"])


def _latex_table(title: str, blocks: list[list[list[str]]], kept: list[int]) -> str:
    """One page of a table: the `kept` columns, with a rule between the `blocks` of rows."""
    body = "\\midrule\n".join(
        "".join(" & ".join(row[k] for k in kept) + " \\\\\n" for row in block) for block in blocks
    )
    return (
        f"\\begin{{table}}[!ht]\n\\centering\\footnotesize\n\\caption{{{latex_text(title)}}}\n"
        "\\resizebox{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}{!}{%\n"
        f"\\begin{{tabular}}{{{'l' * len(kept)}}}\n\\toprule\n{body}\\bottomrule\n"
        "\\end{tabular}}\n\\end{table}\n\\clearpage"
    )
