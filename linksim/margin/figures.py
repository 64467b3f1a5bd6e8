"""One channel's figures: the margin with each package, and the eye and the error rates with the worst of them."""

from typing import Any, NamedTuple

import numpy as np

from channels.two_port import loss_db
from linksim.coding.reed_solomon import ReedSolomon
from linksim.margin.operating import CURSOR, Operating, operating_point
from linksim.margin.paths import Paths
from linksim.margin.pulses import SAMPLES_PER_SYMBOL, spectra_of
from linksim.margin.settings import Settings
from linksim.theory.eye.propagation import error_chain
from linksim.theory.eye.statistical import StatisticalEye, statistical_eye

_LONGEST_BURST = 32
_NO_ERRORS = 1e-80  # The eye's distributions reach little further.


class Assessment(NamedTuple):
    """`row` is the channel's entry in wireline.json."""

    row: dict[str, Any]
    paths: Paths
    point: Operating
    eye: StatisticalEye


def assess(paths: Paths, symbol_rate_hz: float, order: int, settings: Settings) -> Assessment:
    lengths: tuple[float | None, ...] = settings.package_mm or (None,)
    points = [
        operating_point(spectra_of(paths, own, symbol_rate_hz, order, settings), own, settings) for own in lengths
    ]
    point = min(points, key=lambda own: own.margin_db)
    noise = point.noise_covariances.copy()
    noise[0] += point.budget_v["transmitter"] ** 2
    eye = statistical_eye(
        point.pulse,
        SAMPLES_PER_SYMBOL,
        order,
        cursor=CURSOR,
        dfe_taps=point.dfe_taps * point.pulse[CURSOR],
        crosstalk=point.crosstalk,
        noise_v=float(np.sqrt(noise[0])),
        noise_correlation=noise / noise[0],
        random_jitter_ui=settings.random_jitter_ui,
        dual_dirac_ui=settings.dual_dirac_ui,
    )
    height, width = eye.height_v(settings.target_error_ratio), eye.width_ui(settings.target_error_ratio)
    row = {
        "channel": paths.through.name,
        "loss_at_nyquist_db": loss_db(paths.through.two_port, symbol_rate_hz / 2),
        "eye_open": height > 0,
        "eye_height_v": height,
        "eye_width_ui": width if height else 0.0,
        **_error_rates(eye, point, settings),
        **_package_figures(point),
        "packages": [_package_figures(own) for own in points],
        "notes": _notes(paths, point),
    }
    return Assessment(row, paths, point, eye)


def _error_rates(eye: StatisticalEye, point: Operating, settings: Settings) -> dict[str, Any]:
    if eye.ber < _NO_ERRORS:
        after_fec = dict.fromkeys(("ber_after_fec", "codeword_error_ratio"), None if settings.fec == "none" else 0.0)
        return {"ber": 0.0, "ber_without_propagation": 0.0, **after_fec, "burst_lengths": [0.0] * _LONGEST_BURST}
    chain, after = error_chain(eye.slicer, point.dfe_taps, precoded=settings.precoding), None
    if settings.fec != "none":
        code = ReedSolomon(standard=settings.fec)
        symbol_bits = code.word_layout[0]
        k, n = (bits // symbol_bits for bits in code.sizes)
        after = chain.after_code(n, (n - k) // 2, symbol_bits)
    return {
        "ber": chain.ber,
        "ber_without_propagation": eye.ber,
        "ber_after_fec": None if after is None else after.ber,
        "codeword_error_ratio": None if after is None else after.codeword_error_ratio,
        "burst_lengths": chain.burst_lengths(_LONGEST_BURST).tolist(),
    }


def _package_figures(point: Operating) -> dict[str, Any]:
    return {
        "package_mm": point.package_mm,
        "margin_db": point.margin_db,
        "figure_of_merit_db": point.figure_of_merit_db,
        "ctle_db": point.choice.gains_db[0],
        "ctle_low_db": point.choice.gains_db[1],
        "tx_ffe": point.choice.transmit_taps.tolist(),
        "rx_ffe": point.choice.receive_taps.tolist(),
        "dfe": point.dfe_taps.tolist(),
        "unequalized_peak_v": float(point.unequalized[CURSOR]),
        "cursor_v": float(point.pulse[CURSOR]),
        "signal_v": point.signal_v,
        "noise_at_target_v": point.noise_at_target_v,
        "noise_budget_v": point.budget_v,
    }


def _notes(paths: Paths, point: Operating) -> list[str]:
    notes: list[str] = []
    for path in (paths.through, *paths.far, *paths.near):
        notes += path.two_port.notes
    if np.abs(paths.through.two_port.s[:, 1, 0]).max() < 0.05:
        notes.append(
            f"{paths.through.name} is as weak as crosstalk; is it the through file? "
            "On the command line, each aggressor needs its own --fext or --next."
        )
    for path in (*paths.far, *paths.near):
        if np.abs(path.two_port.s[:, 1, 0]).max() > 0.5:
            notes.append(f"{path.name} is as strong as a through channel; is it a crosstalk file?")
    if point.spectra.polarity < 0:
        notes.append(f"{paths.through.name}: It inverts the signal, as crossed legs do. The receiver inverts it back.")
    return list(dict.fromkeys(notes))
