"""Touchstone files of S-parameters, read by scikit-rf."""

import hashlib
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief
from linksim.io.atomic import write_atomically
from linksim.io.formats import is_touchstone, refuse_foreign
from linksim.io.text import check_readable, read_text
from linksim.io.touchstone_text import MAX_PORTS, Sections, count_of, ports_by_layout, records_of, sections_of

MAX_FILE_BYTES = 1 << 26


@dataclass(frozen=True, eq=False)
class Network:
    """Single-ended S-parameters (frequencies, ports, ports), with one real reference impedance for all ports.

    `pairs` are the ports, from 1 and positive leg first, that a mixed-mode file declares as differential.
    """

    frequencies_hz: np.ndarray
    s: np.ndarray
    reference_ohm: float
    pairs: tuple[tuple[int, int], ...]
    notes: tuple[str, ...]
    digest: str


def read_network(path: Path) -> Network:
    """The network in a file of version 1 or 2, at rising frequencies."""
    check_readable(path)
    if path.is_file() and not is_touchstone(path):
        refuse_foreign(path)
    text = read_text(path, MAX_FILE_BYTES)
    found = sections_of(text)
    if not found.rows:
        raise LinksimError("it holds no frequencies; was the export stopped before it was saved?")
    if not found.options:
        raise LinksimError(
            "it has no option line, so its units are unknown; is it a Touchstone file? "
            "If so, add a line like '# GHz S MA R 50' before the numbers"
        )
    notes: list[str] = []
    ports = _port_count(found, path, notes)
    records, kept = _records(found, ports, notes)
    modes = _modes(found, ports, notes)
    references = _references(found, ports)
    # A mode's reference is twice that of its two ports if it is differential, and half if it is common.
    own = np.array([references[legs[0] - 1] * {"d": 2, "c": 0.5, "s": 1}[kind] for kind, legs in modes])
    common = np.array([references[0] * {"d": 2, "c": 0.5, "s": 1}[kind] for kind, _ in modes])
    frequencies_hz, s = _parsed(found, records[kept], own, common, _solver_impedances(found, len(records), kept, own))
    to_modes = np.zeros((ports, ports))
    for row, (kind, legs) in zip(to_modes, modes, strict=True):
        row[np.array(legs) - 1] = {"d": (0.5**0.5, -(0.5**0.5)), "c": (0.5**0.5, 0.5**0.5), "s": (1,)}[kind]
    if not np.allclose(to_modes @ to_modes.T, np.eye(ports)):
        raise LinksimError("[Mixed-Mode Order] must name each port once, or in one D and one C entry; correct it")
    pairs = tuple((legs[0], legs[1]) for kind, legs in modes if kind == "d")
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    return Network(frequencies_hz, to_modes.T @ s @ to_modes, float(references[0]), pairs, tuple(notes), digest)


def write_network(path: Path, frequencies_hz: np.ndarray, s: np.ndarray, reference_ohm: float, title: str) -> None:
    """Save 2 or 4 ports in version 1, which every tool reads."""
    lines = [f"! {' '.join(title.split())}", f"# Hz S RI R {reference_ohm:.10g}"]
    for frequency_hz, matrix in zip(frequencies_hz, s, strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        text = "\n  ".join(" ".join(f"{value.real:.8g} {value.imag:.8g}" for value in row) for row in rows)
        lines.append(f"{frequency_hz:.12g} {text}")
    write_atomically(path, "\n".join([*lines, ""]).encode())


def _scikit_rf() -> Any:
    try:
        import skrf
    except ImportError:
        raise LinksimError(
            "Touchstone files are read by scikit-rf; in linksim's folder, run: pip install '.[wireline]'"
        ) from None
    return skrf


def _port_count(found: Sections, path: Path, notes: list[str]) -> int:
    ending = re.search(r"\.[syzgh](\d{1,3})p(\.txt)?$", path.name.lower())
    named, laid_out = int(ending[1]) if ending else 0, ports_by_layout(found.rows)
    count = sum(len(numbers) for _, numbers in found.rows)
    is_misnamed = laid_out > 1 and count % (1 + 2 * laid_out**2) == 0
    ports = count_of(found, "number of ports") or (laid_out if is_misnamed else named or laid_out)
    if not ports:
        raise LinksimError("neither its name nor its lines show the number of ports; end its name in .s2p or .s4p")
    if ports > MAX_PORTS:
        raise LinksimError(f"it has {ports} ports, and the limit is {MAX_PORTS}; export the ports of one lane")
    if named not in (0, ports):
        notes.append(f"Its name says {named} ports, but it holds {ports}.")
    return ports


def _matrix_format(found: Sections) -> str:
    layout = found.keywords.get("matrix format", "full").lower()
    if layout not in ("full", "lower", "upper"):
        raise LinksimError(f"[Matrix Format] is {brief(layout)}; it must be Full, Lower or Upper")
    return layout


def _records(found: Sections, ports: int, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A row for each frequency, and the rows to take so that frequencies rise."""
    size = 1 + (2 * ports**2 if _matrix_format(found) == "full" else ports * (ports + 1))
    records = np.array(records_of(found.rows, size, may_have_noise=ports == 2))
    if count_of(found, "number of frequencies") not in (0, len(records)):
        raise LinksimError(
            f"it announces {count_of(found, 'number of frequencies')} frequencies, but holds {len(records)}; "
            "copy the file again, or correct [Number of Frequencies]"
        )
    if records[:, 0].min() < 0:
        raise LinksimError("it has a negative frequency; is a line missing, or is the number of ports wrong?")
    _, kept = np.unique(records[:, 0], return_index=True)
    if len(kept) < len(records):
        if len(kept) < 0.75 * len(records):
            raise LinksimError(
                f"only {len(kept)} of its {len(records)} frequencies differ; export one sweep, with more digits"
            )
        notes.append(f"Frequencies that are repeated ({len(records) - len(kept)}) are taken from their first line.")
    return records, kept


def _modes(found: Sections, ports: int, notes: list[str]) -> list[tuple[str, tuple[int, ...]]]:
    """For each row of the matrix: "d", "c" or "s" for its mode, and its ports."""
    order = found.keywords.get("mixed mode order", "").lower()
    # Network analysers save mixed-mode data in version 1 as well, and name the columns in a comment.
    columns = list(dict.fromkeys(re.findall(r"s([dc])([dc])_?([12])_?([12])", " ".join(found.comments).lower())))
    if not order and ports == 4 and len(columns) == 16:
        order = " ".join(mode + {"1": "1,3", "2": "2,4"}[end] for mode, _, end, _ in columns[::5])
        notes.append("Its comments name mixed-mode columns, so it is read as mixed-mode data.")
    if not order:
        return [("s", (port,)) for port in range(1, ports + 1)]
    entries = re.findall(r"[dc]\d{1,3},\d{1,3}|s\d{1,3}", order.replace(" ", ""))
    modes = [(entry[0], tuple(map(int, entry[1:].split(",")))) for entry in entries]
    if len(modes) != ports or not all(1 <= leg <= ports for _, legs in modes for leg in legs):
        raise LinksimError(f"[Mixed-Mode Order] must have {ports} entries, as in 'D1,3 D2,4 C1,3 C2,4'; correct it")
    return modes


def _references(found: Sections, ports: int) -> np.ndarray:
    text = found.keywords.get("reference") or found.options["resistance"] or "50"
    try:
        references = np.broadcast_to([float(word) for word in text.split()], ports)
    except ValueError:
        references = np.zeros(1)
    if not np.all((references > 0) & (references < 1e9)):
        raise LinksimError(
            f"its reference impedance is {brief(text.strip())}; give one positive number, or one for each port"
        )
    return references


def _solver_impedances(found: Sections, count: int, kept: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The ports' impedances at each frequency, where a field solver has listed them, and otherwise `own`."""
    sizes, ports = {len(numbers) for numbers in found.port_impedances}, len(own)
    if len(found.port_impedances) != count or sizes not in ({2 * ports}, {2 * ports**2}):
        return np.tile(own, (len(kept), 1))
    impedances = np.array(found.port_impedances).view(complex)[kept]
    return impedances if sizes == {2 * ports} else impedances[:, :: ports + 1]


def _parsed(
    found: Sections, records: np.ndarray, own: np.ndarray, common: np.ndarray, impedances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and the S-parameters for the references `common`."""
    skrf, options, layout = _scikit_rf(), found.options, _matrix_format(found)
    is_by_rows = layout != "full" or "12_21" in found.keywords.get("two port data order", "")
    # Version 1 gives Z, Y, G and H parameters relative to the reference, and version 2 in ohms and siemens.
    scales = own if found.keywords.get("version", "1").startswith("2") else np.ones(len(own))
    lines = [
        "[Version] 2.0",
        f"# {options['unit']} {options['parameter']} {options['format']} R 50",
        f"[Number of Ports] {len(own)}",
        f"[Two-Port Data Order] {'12_21' if is_by_rows else '21_12'}",
        f"[Matrix Format] {layout}",
        f"[Reference] {' '.join(map(str, scales))}",
        *(" ".join(map(repr, record)) for record in records.tolist()),
    ]
    text = io.StringIO("\n".join(lines))
    text.name = "network.ts"
    try:
        with np.errstate(all="ignore"):
            # skrf.Network would first try to unpickle a file, which runs any code in it. This class only parses.
            frequencies_hz, s = skrf.io.touchstone.Touchstone(text).get_sparameter_arrays()
            if not np.allclose(impedances, common):
                s = skrf.network.renormalize_s(s, impedances, np.tile(common, (len(s), 1)), s_def="traveling")
    except (ValueError, IndexError) as error:
        raise LinksimError(f"its numbers give no S-parameters ({error}); export it as S-parameters") from None
    if not (np.all(np.abs(s) < 1e9) and frequencies_hz[-1] < 1e18):
        raise LinksimError("some of its numbers are far too large; check the unit and format in its option line")
    return frequencies_hz, s
