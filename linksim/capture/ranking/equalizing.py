"""Which equalizer is best on this measured signal?"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from linksim.capture.aligning import Aligned, align
from linksim.capture.ranking.arrays import chosen_arrays
from linksim.capture.ranking.channel import estimate_channel
from linksim.capture.ranking.contest import Standing, in_order, measured
from linksim.capture.ranking.families import Entry, chosen_families, own_entries
from linksim.capture.ranking.files import FILES, FORMAT_VERSION, write_files
from linksim.capture.ranking.parts import MOST_TRAINING, Parts, parts_of
from linksim.capture.ranking.pictures import picture_data
from linksim.capture.ranking.several import contest_of_channels
from linksim.capture.ranking.simulating import experiment_of, simulate
from linksim.capture.reading import Settings
from linksim.capture.several.aligning import align_channels
from linksim.capture.several.choosing import has_several
from linksim.core.parameters import Parameter, about
from linksim.experiment.folder import claimed
from linksim.io.atomic import check_apart, check_folder
from linksim.io.recording import ChannelChoiceError
from linksim.link.description import plain_value
from linksim.modem.information import nearest_labels
from linksim.modem.modulator import label_bits, usual_name

_SEED = Parameter("seed", Annotated[int, about("", ge=0, lt=2**63)], 0)
_BLIND = (
    "The sent symbols are not known, so no BER can be counted. The equalizers are trained on decisions and ranked by "
    "their SNR against decisions, which reads too high where many of those are wrong."
)


class Equalization:
    """What `equalize` found. It prints as a table.

    - `rows`: a dictionary for each equalizer, best first, with the columns of ranking.csv.
    - `notes`: warnings, and what was left out.
    - `symbols` (symbols,): the winner's estimates, or its decisions if it gives no more. They cover the held-out part,
      or the whole capture if the sent symbols are not known. Several streams give (streams, symbols).
    - `bits` (bits,): the winner's decisions on those symbols, with a symbol of each stream in turn. None for a
      waveform.
    - `experiment`: the winner on the estimated channel, in the shape of an experiment file. None for a waveform.
    - `summary`: the contents of equalization.json.

    >>> sent = np.random.default_rng(1).choice([-1.0, 1], 2000)
    >>> ranking = ls.equalize(ls.FIR([1, 0.4])(sent), sent, "2pam", samples_per_symbol=1, families=["FFE"])
    >>> ranking.rows[0]["equalizer"], ranking.rows[0]["bit_errors"]
    ('FFE', 0)
    """

    def __init__(
        self,
        summary: dict[str, Any],
        symbols: np.ndarray,
        bits: np.ndarray | None,
        experiment: dict[str, Any] | None,
        pictures: dict[str, Any],
    ) -> None:
        self.summary, self.symbols, self.bits, self.experiment = summary, symbols, bits, experiment
        self.rows: list[dict[str, Any]] = summary["rows"]
        self.notes: list[str] = summary["notes"]
        self._pictures = pictures | {"rows": self.rows}

    def plot(self, view: str | None = None, path: str | os.PathLike[str] | None = None) -> Any:
        """An overview, or the `view` "cost", "eye", "histograms" or "taps". `path` saves it as PNG, SVG or PDF."""
        from linksim.view.equalization import plot_equalization

        return plot_equalization(self._pictures, view, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the ranking, the notes and every view."""
        from linksim.view.equalization import write_equalization_report

        write_equalization_report(self.summary, self._pictures, Path(path))

    def __repr__(self) -> str:
        from linksim.view.equalization import equalization_text

        return equalization_text(self.summary)


def equalize(
    capture: Any,
    sent: Any = None,
    modulation: Any = None,
    *,
    samples_per_symbol: float | None = None,
    symbol_rate_hz: float | None = None,
    sample_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    format: str | None = None,
    channels: Any = None,
    sent_variable: str | None = None,
    training_share: float = 0.5,
    equalizers: Any = None,
    families: Any = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    watch: Callable[[str], None] | None = None,
    **file_options: Any,
) -> Equalization:
    """Rank equalizers on a measured signal whose sent symbols are known.

    It aligns the capture with the symbols, and splits it in two. Every size, decision delay and weight comes from the
    first part. Every figure comes from the second, which is held out. See docs/captures.md.

    - `capture`: a file's name, a `Recording`, or samples (time,), (channels, time) or (time, channels).
    - `sent`: the symbols (symbols,) at any scale, or one period of them; a file of them; or a name such as "prbs15".
      With None, decisions stand in for them, and no BER is counted.
    - `modulation`: a name such as "4pam" or "16qam", or a modulator. With None, `sent` is a waveform, such as an
      amplifier's input, and the equalizers are ranked by their normalised mean square error (NMSE).
    - `samples_per_symbol`, or `symbol_rate_hz` and `sample_rate_hz`: the nominal rates. Their ratio need not be whole.
    - `carrier_hz`: the carrier's frequency in the capture, if it is not at baseband.
    - `format` and further keywords such as `variable` and `channel`: as in `open_recording`.
    - `channels`: those to equalize together, such as hydrophones or polarisations: "all", or a list of numbers, in
      which a pair such as (0, 1) is I and Q. `sent` then has one column for each stream. By default two real channels
      are I and Q of one signal, and any other array or sound file with several is used whole.
    - `sent_variable`: which array of the file `sent` to read.
    - `training_share`: the share of the capture that the equalizers learn from.
    - `equalizers`: your own to rank as well: a block, a function or an update rule, a list of them, or a dictionary by
      name. One that fails gets a note, and the others are still ranked.
    - `families`: a list of the built-in ones to rank, from "none", "FFE", "DFE", "MLSE", "Volterra", "Volterra DFE",
      "memory polynomial" and "network". The default is all that apply.
    - `seed`: fixes all random numbers.
    - `out` and `overwrite`: a folder for the ranking, the report, the decisions and the experiment file, and whether to
      replace the files in it.
    - `watch`: a function that is called with a line of text at each step.

    >>> sent = np.random.default_rng(1).choice([-3.0, -1, 1, 3], 6000)
    >>> capture = (ls.FIR([0.2, 1, 0.8]) >> ls.AWGN(variance=0.15, seed=1))(sent)
    >>> ranking = ls.equalize(capture, sent, "4pam", samples_per_symbol=1, families=["FFE", "DFE"])
    >>> [row["equalizer"] for row in ranking.rows]
    ['DFE', 'FFE']
    """
    seed, names, own = _SEED.check(seed), chosen_families(families), own_entries(equalizers)
    watch, folder = watch or (lambda _: None), None if out is None else Path(out)
    if folder:
        _check_output(folder, overwrite, capture, sent)
    watch("Aligning the capture")
    variable, sent_variable, choices = chosen_arrays(
        capture, sent, modulation, file_options.pop("variable", None), sent_variable, format
    )
    settings = Settings(samples_per_symbol, symbol_rate_hz, sample_rate_hz, carrier_hz, training_share)
    options: dict[str, Any] = file_options | {"format": format, "variable": variable}
    try:
        aligned = (
            None
            if channels is not None
            else align(capture, sent, modulation, **settings.parameters, sent_variable=sent_variable, **options)
        )
    except ChannelChoiceError:
        if not has_several(capture, options):
            raise
        aligned, channels = None, "all"
        choices.append(
            "The capture has several channels, which are equalized together; give channel to take one alone."
        )
    aligned = aligned or align_channels(capture, sent, modulation, channels, settings, sent_variable, **options)
    aligned.notes[:0] = choices
    parts_of(aligned)  # It refuses a capture that is too short, before the folder is made.
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(folder))
        result = _rank(_name_of(capture), aligned, names, own, seed, watch)
        if folder:
            watch("Writing the report")
            write_files(folder, result.summary, result.symbols, result.bits, result.experiment)
            result.report(folder / "report.html")
    return result


def _check_output(folder: Path, overwrite: bool, *inputs: Any) -> None:
    check_folder(folder, FILES, overwrite)
    paths = [Path(path) for own in inputs if isinstance(path := getattr(own, "path", own), str | os.PathLike)]
    for name in FILES:
        check_apart(folder / name, *paths)


def _name_of(capture: Any) -> str:
    path = getattr(capture, "path", capture)
    name = Path(path).name if isinstance(path, str | os.PathLike) else "the capture"
    return name.encode(errors="replace").decode()


def _rank(
    name: str,
    aligned: Aligned,
    families: list[str] | None,
    own: list[Entry],
    seed: int,
    watch: Callable[[str], None],
) -> Equalization:
    if aligned.channels:
        standings, notes, parts, alone, taps, matrix, together = contest_of_channels(
            aligned, families, own, seed, watch
        )
        model = estimate_channel(alone)
        modelled: tuple[Any, ...] = together, alone, matrix
    else:
        parts, taps = parts_of(aligned), {}
        model = estimate_channel(parts)
        standings, notes = measured(parts, model, families, own, seed, watch)
        standings, notes = in_order(standings, parts, notes)
        modelled = standings[0], parts, model
    winner, modulator, experiment, simulated = standings[0], parts.modulator, None, None
    if parts.skipped:
        notes.append(f"The equalizers learn from the last {MOST_TRAINING:,} symbols of the training part.")
    standing, its_parts, its_model = modelled
    if modulator and standing:
        watch("Simulating the winner on the estimated channel")
        experiment = experiment_of(name, standing.entry, its_parts, its_model, seed)
        simulated, note = simulate(standing.entry, standing.row, its_parts, its_model, seed)
        notes.append(note)
    summary = {
        "format": "linksim equalization",
        "format_version": FORMAT_VERSION,
        "name": f"Equalizers on {name}",
        "modulation": modulator and usual_name(modulator),
        "samples_per_symbol": parts.samples_per_symbol,
        "training_symbols": parts.training // parts.streams,
        "held_out_symbols": (parts.held_out.stop - parts.held_out.start) // parts.streams,
        **({"channels": list(aligned.channels), "streams": parts.streams} if aligned.channels else {}),
        "first_symbol": 0 if parts.is_blind else int(aligned.training),
        "findings": plain_value(aligned.findings),
        "channel_snr_db": model.snr_db,
        "simulated_ber": simulated,
        "rows": [standing.row for standing in standings],
        "notes": [*aligned.notes, *([_BLIND] if parts.is_blind else []), *notes],
    }
    estimates = {own.entry.name: own.score.estimates for own in standings if own.score.estimates is not None}
    pictures = picture_data(parts, model, estimates, {own.entry.name: own.blocks for own in standings})
    pictures["taps"] |= taps
    return Equalization(summary, *_decisions(winner, aligned, parts), experiment, pictures)


def _decisions(winner: Standing, aligned: Aligned, parts: Parts) -> tuple[np.ndarray, np.ndarray | None]:
    """The winner's symbols and bits. Where it has not run, a blind alignment's own decisions fill in."""
    _, labels, estimates = winner.score
    symbols = parts.modulator.points[labels] if estimates is None else estimates
    symbols = np.append(aligned.symbols[..., : parts.skipped], symbols) if parts.is_blind else symbols[parts.held_out]
    shaped = symbols.reshape(-1, parts.streams).T if parts.streams > 1 else symbols
    if (modulator := parts.modulator) is None:
        return shaped, None
    return shaped, label_bits(modulator.bits_per_symbol).astype(np.uint8)[nearest_labels(symbols, modulator)].ravel()
