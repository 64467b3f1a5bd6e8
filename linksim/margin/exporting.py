"""The equalized link as an experiment file, with a Touchstone file for each of its paths."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from channels.two_port import transfer
from linksim.core.signals import BITS
from linksim.core.streaming import wire_up
from linksim.core.wire import Wire
from linksim.experiment.catalog import make_block
from linksim.io.atomic import write_or_stand_in
from linksim.io.touchstone import write_network
from linksim.margin.figures import Assessment
from linksim.margin.pulses import FILTER_ORDER, SAMPLES_PER_SYMBOL, ctle_of, ctle_stages, ffe_of
from linksim.margin.settings import Settings

Entry = dict[str, Any]
_HEADING = """\
# The link that `linksim wireline` chose, without its FEC, so that it counts the BER before FEC.
# The Touchstone files beside this one hold the channel and its aggressors, with packages and terminations.
"""
_LEAST_GAIN = 0.02  # A transmit FFE may have a null, which cannot be undone.


def network_names(far: int, near: int) -> list[str]:
    """The files of the through path, and of so many far-end and near-end aggressors."""
    aggressors = [f"{kind}{index + 1}" for kind, count in (("fext", far), ("next", near)) for index in range(count)]
    return [f"packaged-{name}.s2p" for name in ("thru", *aggressors)]


def write_experiment(folder: Path, assessment: Assessment, settings: Settings) -> None:
    """Write experiment.toml and the files that it names."""
    _write_networks(folder, assessment, settings)
    text = _HEADING + tomli_w.dumps(_experiment(assessment, settings))
    write_or_stand_in(folder / "experiment.toml", text.encode())


def _write_networks(folder: Path, assessment: Assessment, settings: Settings) -> None:
    """Each file is a matched network with the voltage gain of a whole path.

    A link's aggressors copy its transmitter and its timing. So their files delay them to their worst phase, and those
    of the near end undo the transmit FFE.
    """
    paths, point, rate = assessment.paths, assessment.point, assessment.point.spectra.symbol_rate_hz
    two_ports, names = point.spectra.two_ports, network_names(len(paths.far), len(paths.near))
    for index, (two_port, name, delay) in enumerate(zip(two_ports, names, (0, *point.aggressor_delays), strict=True)):
        cycles = two_port.frequencies_hz / rate
        gain = transfer(two_port, two_port.frequencies_hz, 2 * settings.termination_ohm)
        gain *= point.spectra.polarity * np.exp(-2j * np.pi * cycles * delay / SAMPLES_PER_SYMBOL)
        if index > len(paths.far):
            ffe = ffe_of(cycles, point.choice.transmit_taps)
            gain *= ffe.conj() / np.maximum(np.abs(ffe), _LEAST_GAIN) ** 2
        s = gain[:, None, None] * np.array([[0, 1], [1, 0]])
        write_network(folder / name, two_port.frequencies_hz, s, 100.0, "A path of linksim's wireline, from die to die")


def _experiment(assessment: Assessment, settings: Settings) -> dict[str, Any]:
    paths, point = assessment.paths, assessment.point
    through, *aggressors = network_names(len(paths.far), len(paths.near))
    channel: Entry = {"block": "touchstone", "path": through}
    if paths.far:
        channel |= {"fext": aggressors[: len(paths.far)], "fext_gain": settings.fext_amplitude_v / settings.amplitude_v}
    if paths.near:
        channel |= {"next": aggressors[len(paths.far) :], "next_gain": settings.next_amplitude_v / settings.amplitude_v}
    noise = {"block": "awgn", "density_v2_per_ghz": settings.noise_v2_per_ghz}
    transmitter, filters = _transmitter(assessment, settings), _filters(assessment, settings)
    lead = _lead([*transmitter, noise, *filters], assessment, settings)
    dfe = {"block": "mmse_dfe", "forward": 1, "postcursors": point.dfe_taps.tolist()}
    receiver = [
        *filters,
        {"block": "downsample", "phase": (point.choice.cursor + lead) % SAMPLES_PER_SYMBOL},
        {"block": "awgn", "rms_v": point.budget_v["transmitter"]},
        dfe if settings.dfe_taps else {"block": "mmse", "length": 1},
    ]
    return {
        "name": f"The link on {paths.through.name}",
        "seed": 1,
        "transmitter": transmitter,
        "channel": [channel, noise],
        "receivers": {"equalized": receiver},
        "frame": {"bits": 40_000},
        "stop": {"bit_errors": 1000, "max_bits": 3_000_000},
    }


def _transmitter(assessment: Assessment, settings: Settings) -> list[Entry]:
    spectra = assessment.point.spectra
    precoder = [{"block": "precoder", "order": len(spectra.levels)}] if settings.precoding else []
    return [
        *precoder,
        {"block": "pam", "order": len(spectra.levels)},
        {"block": "ffe", "taps": assessment.point.choice.transmit_taps.tolist()},
        {
            "block": "pulse",
            "shape": "rectangular",
            "samples_per_symbol": SAMPLES_PER_SYMBOL,
            "symbol_rate_hz": spectra.symbol_rate_hz,
            "amplitude_v": settings.amplitude_v,
        },
    ]


def _filters(assessment: Assessment, settings: Settings) -> list[Entry]:
    """The receiver up to its sampler."""
    choice, rate = assessment.point.choice, assessment.point.spectra.symbol_rate_hz
    blocks: list[Entry] = [{"block": "butterworth", "order": FILTER_ORDER, "cutoff_hz": settings.rx_bandwidth * rate}]
    for gain_db, zero_hz, poles_hz in ctle_stages(choice.gains_db, rate, settings):
        blocks.append({"block": "ctle", "dc_gain_db": gain_db, "zero_hz": zero_hz, "poles_hz": poles_hz})
    if settings.ffe_taps > 1:
        blocks.append({"block": "ffe", "taps": choice.receive_taps.tolist()})
    return [
        *blocks,
        {"block": "jitter", "random_ui": settings.random_jitter_ui, "dual_dirac_ui": settings.dual_dirac_ui},
    ]


def _lead(entries: list[Entry], assessment: Assessment, settings: Settings) -> int:
    """The samples by which the blocks lag the analog filters that they stand for."""
    wire = Wire(kind=BITS)
    for entry in entries:
        wire = wire_up(make_block(entry, Path()), wire)
    spectra, choice = assessment.point.spectra, assessment.point.choice
    analog = spectra.shape * ctle_of(spectra.frequencies_hz, choice.gains_db, spectra.symbol_rate_hz, settings)
    analog *= ffe_of(spectra.cycles, np.convolve(choice.transmit_taps, choice.receive_taps))
    return int(np.fft.irfft(np.fft.rfft(wire.taps, 2 * len(analog) - 2) * analog.conj()).argmax())
