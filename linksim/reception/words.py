"""Reading the user's sync word: bits, hexadecimal digits or symbols, inline or from a file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, located
from linksim.core.geometry import least_distance
from linksim.core.numbers import parse_numbers
from linksim.io.taps import read_taps
from linksim.io.text import looks_like_table, read_text
from linksim.modem.modulator import is_differential, label_bits
from linksim.modem.psk import PSK
from linksim.modem.turning import TURN
from linksim.reception.formats import Format

SHORTEST, LONGEST = 8, 4096  # In bits.
_FORMS = "bits such as 00101101, hexadecimal digits such as 0x1ACFFC1D, symbols such as 1,-1,-1, or a file with them"
_TEXT_SUFFIXES = ("", ".txt", ".hex", ".bits", ".csv", ".dat")


def word_bits(word: Any, format: Format) -> np.ndarray:
    """The bits that the receiver gives for `word`, if it has the right rotation."""
    with located("sync_word"):
        values = _values(word)
        is_bits = np.isin(values, (0, 1)).all()
        bits = values.real.astype(np.uint8) if is_bits else _bits_of_symbols(values, format)
        if not SHORTEST <= len(bits) <= LONGEST:
            raise LinksimError(f"it has {len(bits)} bits; give from {SHORTEST} to {LONGEST}")
        return bits


def _values(word: Any) -> np.ndarray:
    if isinstance(word, bytes | bytearray):
        return np.unpackbits(np.frombuffer(word, np.uint8))
    if isinstance(word, int | np.integer):
        raise LinksimError(f"a number does not say how many bits it has; give it as text, such as '{word:#x}'")
    if not isinstance(word, str | os.PathLike):
        values = np.asarray(word) if isinstance(word, np.ndarray) else word
        is_flags = isinstance(values, np.ndarray) and values.dtype == bool
        return parse_numbers(values.astype(int) if is_flags else values, LONGEST)
    if isinstance(word, os.PathLike) or os.path.isfile(word):  # noqa: PTH113 - Path raises on a long word.
        return _from_file(Path(word))
    if (digits := _digits(word)) is not None:
        return digits
    if not re.fullmatch(r"[-+\d.,;eij()\[\]\s]+", word):
        raise LinksimError(f"{brief(word)} is neither a word nor a file; give {_FORMS}")
    return parse_numbers(re.split(r"\s*[,;]\s*" if re.search("[,;]", word) else r"\s+", word.strip("[] \t\n")), LONGEST)


def _from_file(path: Path) -> np.ndarray:
    if path.suffix.lower() in _TEXT_SUFFIXES:
        with located(str(path)):
            text = re.sub(r"#.*", "", read_text(path, 1 << 20))
            if (digits := _digits(text)) is not None:
                return digits
            # A table's reader would take a row of bits for one large number.
            if re.search(r"(?<![\d.])[01]{8}|0[xX]", text) or not looks_like_table(path):
                raise LinksimError(f"it must hold only {_FORMS.partition(', or')[0]}; begin other lines with #")
    return read_taps(path)


def _digits(text: str) -> np.ndarray | None:
    """The bits of binary or hexadecimal digits. Without 0x, a list of decimal numbers is not hexadecimal."""
    groups = re.findall(r"[^\s,;:_\"'\[\]]+", text.lower())
    if re.fullmatch(r"(0b)?[01]+", joined := "".join(groups)) and not (len(groups) > 1 and groups[0] == "0b"):
        return np.frombuffer(joined.removeprefix("0b").encode(), np.uint8) - ord("0")
    is_list = len(groups) > 1 and joined.isdecimal() and any(len(group) % 2 for group in groups)
    if is_list or not groups or not all(re.fullmatch(r"(0x)?[0-9a-f]+", group) for group in groups):
        return None
    if len(groups) > 1 and all(group.startswith("0x") for group in groups):  # As a C array has them.
        groups = [group[2:].zfill(2) for group in groups]
    return label_bits(4)[[int(digit, 16) for group in groups for digit in group.removeprefix("0x")]].ravel()


def _bits_of_symbols(symbols: np.ndarray, format: Format) -> np.ndarray:
    modulator = PSK(4) if format.is_offset and np.iscomplexobj(symbols) else format.modulator
    if is_differential(modulator):
        symbols = symbols[1:] * symbols[:-1].conj() * np.exp(-2j * np.pi * TURN * format.turns)
    points = np.array([0.0, 1.0]) if format.is_on_off else modulator.points
    spacing, largest = least_distance(points), np.abs(symbols).max(initial=0) or 1
    # Odd whole numbers, the constellation's own scale, or any scale at which the word reaches the outer points.
    for scale in (spacing / 2, 1, np.abs(points).max() / largest):
        distances = np.abs(scale * symbols[:, None] - points)
        if distances.min(axis=1).max(initial=0) < 0.1 * spacing:
            return label_bits(modulator.bits_per_symbol)[distances.argmin(axis=1)].ravel().astype(np.uint8)
    raise LinksimError("its symbols are not points of this modulation's constellation; check both, or give its bits")
