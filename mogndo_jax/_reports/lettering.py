"""Make users' text fit a figure: wrap long lines, and find fonts for missing characters."""

import contextlib
import functools
import textwrap
import unicodedata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_LETTER_WIDTH = 0.58  # on average, in font sizes


def plain(text: str) -> str:
    """Escape a user's text, so that matplotlib neither reads it as maths nor hides its label.

    A legend leaves out a label that begins with an underscore, so that gets a space before it.
    """
    return text.replace("$", r"\$") if not text.startswith("_") else " " + plain(" " + text)[1:]


def fit_axes(ax: Any) -> None:
    """Wrap the title and labels to the size of the axes, and find fonts for them."""
    width, height = ax.get_position(original=True).size * ax.figure.get_size_inches()
    wrap(ax.title, width)
    if ax.name == "3d":
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            wrap(axis.label, 0.45 * min(width, height))
            ticks = axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
            longest, lines = max(map(len, ticks), default=0), axis.label.get_text().count("\n")
            axis.labelpad = 2.8 * max(longest - 2, 1) + 7 * lines + 4 * (axis is ax.zaxis)
            if lines:
                ax.set_box_aspect(None, zoom=0.7)  # no layout makes room for these labels
    else:
        wrap(ax.xaxis.label, width)
        wrap(ax.yaxis.label, height)
    find_fonts(ax)


def fit_figure(figure: "Figure") -> None:
    for ax in figure.axes:
        fit_axes(ax)
    for text in figure.texts:
        wrap(text, 0.95 * figure.get_figwidth())
    find_fonts(figure)


def wrap(text: Any, inches: float) -> None:
    """Break a text into at most five lines that are about `inches` long."""
    content = text.get_text()
    if not content or "\n" in content or "$" in content.replace(r"\$", ""):
        return  # the caller's own lines and formulas stay as they are
    content = content.replace(r"\$", "$")
    wide_share = sum(unicodedata.east_asian_width(letter) in "WF" for letter in content) / len(
        content
    )
    letters = int(72 * inches / (text.get_fontsize() * _LETTER_WIDTH * (1 + 0.8 * wide_share)))
    if len(content) > (letters := max(letters, 12)):
        text.set_text(textwrap.fill(content, letters, max_lines=5).replace("$", r"\$"))


def find_fonts(artist: "Artist") -> None:
    """Add installed fonts to each text in the artist, for the letters that its own font lacks."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            missing = {letter for letter in text.get_text() if not own.get_char_index(ord(letter))}
            found = [_family_with(letter) for letter in sorted(missing - {"\n"})]
            text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *filter(None, found)])])


_USED_FONT_FILES: list[str] = []  # a font that served once is tried first


@functools.cache
def _family_with(letter: str) -> str | None:
    from matplotlib import font_manager

    for path in [*_USED_FONT_FILES, *_font_files()]:
        with contextlib.suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            if font.get_char_index(ord(letter)) and font.scalable:
                if path not in _USED_FONT_FILES:
                    font_manager.fontManager.addfont(path)  # matplotlib's list may be older
                    _USED_FONT_FILES.append(path)
                return font.family_name
    return None


@functools.cache
def _font_files() -> list[str]:
    from matplotlib import font_manager

    added = [
        font.fname for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name
    ]
    return sorted({*font_manager.findSystemFonts(), *added})
