"""Finding a font for the characters that Matplotlib's own lacks, such as Chinese ones."""

import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fonts(figure: Figure) -> None:
    """Let the figure's texts fall back on installed fonts, and warn of characters that none has."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = {
        own for text in texts for own in _lacking(font_manager.findfont(text.get_fontproperties()), text.get_text())
    }
    if not missing:
        return
    families, left = _families_for("".join(sorted(missing)))
    for text in figure.findobj(Text):
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if left:
        warnings.warn(
            f"no installed font has {left[:12]!r}, so the plot shows boxes there. Install one, such as Noto Sans CJK "
            "for Chinese, Japanese and Korean, or save the plot as SVG",
            stacklevel=2,
        )


def _lacking(path: str, characters: str) -> str:
    with suppress(OSError, RuntimeError):
        font = font_manager.get_font(path)
        return "".join(own for own in characters if own.isprintable() and not font.get_char_index(ord(own)))
    return characters


@cache
def _families_for(characters: str) -> tuple[list[str], str]:
    """The fonts to add, and the characters that are still left."""
    manager, families = font_manager.fontManager, []
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):  # It was installed after Matplotlib made its list.
            manager.addfont(path)
    upright = [entry for entry in manager.ttflist if entry.style == "normal" and "last" not in entry.name.lower()]
    for entry in sorted(upright, key=lambda entry: (entry.weight != 400, "Sans" not in entry.name, entry.name)):
        if characters and (left := _lacking(entry.fname, characters)) != characters:
            families.append(entry.name)
            characters = left
    return families, characters
