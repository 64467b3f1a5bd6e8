"""`receive`, and what it finds."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Parameter
from linksim.core.signals import SAMPLES, as_signal
from linksim.core.units import SampleRate
from linksim.experiment.file import load_experiment
from linksim.experiment.folder import claimed
from linksim.io.atomic import check_folder, remove, replacing, write_atomically
from linksim.io.csv_writing import write_csv
from linksim.io.opening import open_recording
from linksim.io.recording import Contents, Recording
from linksim.io.writing import NpyWriter
from linksim.link.link import Link
from linksim.reception.framing import FRAME_COLUMNS
from linksim.reception.general import GeneralWatch, with_findings
from linksim.reception.gsm import BURST_COLUMNS, BurstWatch
from linksim.reception.plan import Settings, link_plan
from linksim.reception.running import Receiver
from linksim.reception.watch import Watch

FORMAT_VERSION = 1
VIEWS = ("spectrum", "constellations", "eye", "evm", "loops")
FILES = (
    "symbols.npy",
    "bits.txt",
    "evm.csv",
    "bursts.csv",
    "frames.csv",
    "reception.json",
    "reception.png",
    "report.html",
)
_FIGURES = (
    *("blocks", "samples", "sample_rate_hz", "symbols", "bits", "frames", "frame_starts_s", "bursts", "locked_share"),
    *("evm", "mer_db", "carrier_offset_hz", "symbol_rate_hz", "estimated", "sync_word", "frame_starts_bit"),
)


class Reception:
    """The symbols and bits that `receive` recovered from a recording.

    - `symbols` (symbols,) and `bits` (bits,): the estimates and the decisions.
    - `summary`: the figures that reception.json holds, such as the carrier offset.
    - `evm`: the error vector magnitude, which is the RMS distance from the nearest constellation point over the RMS
      symbol. It covers the stretches where the receiver was locked, and is None if there were none.
    - `bursts`: for GSM, the rows of bursts.csv.
    - `frames`: with a `sync_word`, the rows of frames.csv.

    >>> waveform = (ls.PSK(2) >> ls.Pulse() >> ls.AWGN(esn0_db=17, seed=1))(ls.PRBS(15)(6000))
    >>> round(ls.receive(waveform, "bpsk", 1000, sample_rate_hz=4000).evm, 1)
    0.1
    """

    def __init__(
        self,
        summary: dict[str, Any],
        views: dict[str, Any],
        load: Callable[[str], np.ndarray],
        bursts: list[dict[str, Any]],
        frames: list[dict[str, Any]],
    ) -> None:
        self.bursts, self.frames = bursts, frames
        self.summary, self._views, self._load = summary, views, load
        self.evm: float | None = summary["evm"]

    @property
    def symbols(self) -> np.ndarray:
        """One estimate for each symbol, at unit gain. From a folder, the file is mapped, not read."""
        return self._load("symbols")

    @property
    def bits(self) -> np.ndarray:
        """The decisions. Without training or a sync word they may belong to any rotation of the constellation."""
        return self._load("bits")

    def plot(self, path: str | Path | None = None, *, view: str | None = None) -> Any:
        """Draw an overview, or "spectrum", "constellations", "eye", "evm" or "loops"; save it if `path` is given."""
        from linksim.view.reception import plot_reception

        return plot_reception(self._views, view and match_name("view", view, VIEWS), path)

    def __repr__(self) -> str:
        from linksim.view.reception import reception_text

        return reception_text(with_findings(self.summary))


def receive(
    capture: Any,
    modulation: Any = None,
    symbol_rate_hz: float | None = None,
    *,
    carrier_hz: float | None = None,
    sample_rate_hz: float | None = None,
    format: str | None = None,
    rolloff: float | None = None,
    deviation_hz: float | None = None,
    equalizer_length: int | None = None,
    loop_bandwidth: float | None = None,
    experiment: Any = None,
    receiver: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    sync_word: Any = None,
    false_alarm_rate: float | None = None,
) -> Reception:
    """Demodulate a recorded signal.

    Give either a `modulation`, for a general receiver that finds timing, carrier and level itself, or an `experiment`.
    It returns a `Reception`. See docs/recordings.md.

    - `capture`: a file's name, a `Recording`, or samples (time,).
    - `modulation`: a name such as "qpsk", or a modulator such as `ls.QAM(16)`.
    - `symbol_rate_hz`: the nominal symbol rate, to within 1%. By default it is estimated.
    - `carrier_hz`: the nominal carrier frequency. In an IQ recording it counts from the centre. By default it is
      estimated, or 0 with an experiment.
    - `sample_rate_hz` and `format`: as in `open_recording`, if the file does not give them.
    - `rolloff`: the roll-off of the root raised cosine pulse, by default 0.35.
    - `deviation_hz`: for FSK, the distance of the outer tones from the carrier. By default it is estimated.
    - `equalizer_length`: add a blind equalizer with this many taps.
    - `loop_bandwidth`: the bandwidth of the phase loop, as a fraction of the symbol rate.
    - `experiment` and `receiver`: an experiment file or a `Link`, and the name of the receiver to take from it.
    - `out`: a folder that the results are written to as they come, so that memory stays bounded.
    - `overwrite`: replace the files in that folder.
    - `sync_word`: what each frame begins with: bits such as "00101101", hexadecimal digits such as "0x1ACFFC1D",
      symbols, or a file with one of these. Each occurrence is reported, and sets the rotation from there on.
    - `false_alarm_rate`: the highest chance that random bits pass for the sync word, at each bit. By default it is
      1e-6, or that of an exact match if the word is too short for this.

    >>> sent = ls.PRBS(15)(20_000)
    >>> air = ls.ClockOffset(ppm=300) >> ls.CarrierOffset(cycles_per_symbol=0.05) >> ls.AWGN(ebn0_db=20, seed=1)
    >>> samples = (ls.DPSK(4) >> ls.Pulse(samples_per_symbol=5) >> air)(sent)
    >>> reception = ls.receive(samples, "dqpsk", 9600, sample_rate_hz=48_000)
    >>> sent[2000:19_000].tobytes() in reception.bits.tobytes(), round(reception.summary["carrier_offset_hz"])
    (True, 480)
    """
    settings = Settings(symbol_rate_hz, carrier_hz, rolloff, deviation_hz, equalizer_length, loop_bandwidth)
    if (modulation is None) == (experiment is None) or (receiver is not None and experiment is None):
        raise LinksimError("give either modulation, or an experiment and, if it has several, its receiver")
    recording = _recording(capture, sample_rate_hz, format)
    notes, folder = list(recording.notes), None if out is None else Path(out)
    if false_alarm_rate is not None and sync_word is None:
        raise LinksimError("false_alarm_rate is that of a sync word; give sync_word too, or leave it out")
    watch: Watch | BurstWatch
    if experiment is None and str(modulation).lower() != "gsm":
        watch = GeneralWatch(modulation, settings, recording, notes, sync_word, false_alarm_rate)
    elif sync_word is not None:
        raise LinksimError("GSM and an experiment find frames by their training symbols; leave sync_word out")
    elif experiment is None:
        watch = BurstWatch(settings, recording, notes)
    else:
        watch = Watch(Receiver(link_plan(_link(experiment), receiver, settings), settings, recording, notes), recording)
    kept: dict[str, list[np.ndarray]] = {"symbols": [np.zeros(0, watch.symbol_type)], "bits": [np.zeros(0, np.uint8)]}
    with ExitStack() as stack:
        if folder:
            stack.enter_context(claimed(folder))
            check_folder(folder, FILES, overwrite)
            symbol_file = NpyWriter(stack.enter_context(replacing(folder / "symbols.npy")), watch.symbol_type)
            bit_file = stack.enter_context(replacing(folder / "bits.txt"))
        for symbols, bits in watch.pieces():
            if folder:
                symbol_file.write(symbols)
                bit_file.write((bits + ord("0")).tobytes())
            else:
                kept["symbols"].append(symbols)
                kept["bits"].append(bits)
        figures, views = watch.finish(notes)
        summary = {
            "format": "linksim reception",
            "format_version": FORMAT_VERSION,
            "recording": recording.path.name,
            **dict.fromkeys(_FIGURES) | figures,
            "notes": list(dict.fromkeys(notes)),
        }
        bursts = watch.rows if isinstance(watch, BurstWatch) else None
        frames = watch.frames if isinstance(watch, GeneralWatch) else None
        if folder:
            _write_reports(folder, summary, views)
            for name, columns, rows in (("bursts.csv", BURST_COLUMNS, bursts), ("frames.csv", FRAME_COLUMNS, frames)):
                if rows is None:
                    remove(folder / name)
                else:
                    write_csv(folder / name, columns, rows)
    return Reception(
        summary,
        views,
        lambda name: _stored(folder, name) if folder else np.concatenate(kept[name]),
        bursts or [],
        frames or [],
    )


def _write_reports(folder: Path, summary: dict[str, Any], views: dict[str, Any]) -> None:
    from linksim.view.reception import write_reception_report

    write_reception_report(with_findings(summary), views, folder)
    windows = zip(views["evm_symbols"], views["evm"], views["locked"], strict=True)
    rows = ({"symbol": int(symbol), "evm": f"{evm:.5g}", "locked": bool(locked)} for symbol, evm, locked in windows)
    write_csv(folder / "evm.csv", ("symbol", "evm", "locked"), rows)
    write_atomically(folder / "reception.json", json.dumps(summary, indent=1, allow_nan=False).encode() + b"\n")


def _stored(folder: Path, name: str) -> np.ndarray:
    if name == "symbols":
        return np.load(folder / "symbols.npy", mmap_mode="r")
    return np.fromfile(folder / "bits.txt", np.uint8) - np.uint8(ord("0"))


def _recording(capture: Any, sample_rate_hz: float | None, format: str | None) -> Recording:
    if isinstance(capture, str | os.PathLike):
        return open_recording(capture, format=format, sample_rate_hz=sample_rate_hz)
    if format is not None:
        raise LinksimError("format is for a file's name; leave it out")
    if isinstance(capture, Recording):
        if sample_rate_hz not in (None, capture.sample_rate_hz):
            raise LinksimError("a Recording has its own sample rate; give sample_rate_hz to open_recording instead")
        return capture
    samples = as_signal(capture, SAMPLES, "capture")
    if samples.ndim != 1 or not samples.size:
        raise LinksimError(f"the samples have shape {samples.shape}; give one stream, of shape (time,)")
    rate = Parameter("sample_rate_hz", SampleRate, None).check(sample_rate_hz)
    return Recording(
        Path("the array"), Contents(lambda start, count: samples[start : start + count], len(samples), rate)
    )


def _link(experiment: Any) -> Link:
    found = load_experiment(Path(experiment)) if isinstance(experiment, str | os.PathLike) else experiment
    link = getattr(found, "link", found)
    if not isinstance(link, Link):
        raise LinksimError(f"experiment must be a file's name or an ls.Link, not {brief(experiment)}")
    return link
