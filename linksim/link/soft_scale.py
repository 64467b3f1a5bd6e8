"""Making LLRs mean what they say, where more than the known noise disturbs the estimates.

Phase noise, distortion, interference and a short prefix all add errors that no block accounts for. At a high SNR they
are most of the error, and LLRs that ignore them make a decoder worse as the noise falls.
"""

from typing import cast

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.role import Role
from linksim.core.streaming import feed
from linksim.core.traits import Traits
from linksim.core.variances import Carried, VarianceReader
from linksim.core.wire import Wire, is_mixed
from linksim.link.finding import Frames
from linksim.link.questions import reorders
from linksim.link.row import Row
from linksim.link.study import Study
from linksim.modem.modulator import is_differential

_TOLERATED = 0.15  # In the logarithm of the variance. It costs a decoder about 0.01 dB.


class Calibration(Role):
    """Corrects the error variance that the demapper uses, so that its LLRs have the right size.

    The signal passes unchanged. Its error variance v becomes scale x v + floor.
    """

    scale: float
    floor: float

    traits = Traits(linear=True, memoryless=True)

    @property
    def label(self) -> str:
        return "calibration"

    def describe(self, wire: Wire) -> Wire:
        if chain := wire.response.variances:
            return wire.but(variances=(*chain, Carried(0, self.scale, self.floor)))
        return wire.but(noise_variance=self.scale * (wire.noise_variance or 0) + self.floor)

    def process(self, signal: np.ndarray) -> np.ndarray:
        return signal


def calibration_for(row: Row, study: Study, has_model: bool) -> Calibration | None:
    """For the end of `row`. If the next block `has_model` of the channel, the error is what that model leaves."""
    place = row.section, -1 - len(row.stages)
    if not _is_doubtful(row, study, has_model):
        return None
    if place not in study.findings:
        try:
            with np.errstate(all="ignore"), study.frames_through(row.stages) as frames:
                study.findings[place] = _fit(*_errors(frames, row.wire, study.payload_on(row.wire), has_model))
        except LinksimError:  # A receiver that diverges shows that in the sweep.
            study.findings[place] = None
    return study.findings[place] and Calibration(*study.findings[place])


def _is_doubtful(row: Row, study: Study, has_model: bool) -> bool:
    wire, sent = row.wire, study.front[-1].wire
    if wire.constellation is None or is_differential(wire.constellation) or wire.samples_per_symbol != 1:
        return False
    if any(stage.traits.real_time for stage in study.front) or wire.noise_variance is None:
        return False
    if any(s.traits.decides or reorders(s) or s.is_aligned or s.rule == "calibrate" for s in row.stages):
        return False
    is_modelled = sent.textbook and not sent.synchronization.impairments
    if has_model:
        return not is_mixed(wire) and not is_modelled and wire.response.tap_powers is not None
    is_flat = sent.taps is not None and np.count_nonzero(sent.taps) == 1
    return not (is_modelled and is_flat and not any(stage.address for stage in row.stages))


def _errors(frames: Frames, wire: Wire, payload: range, has_model: bool) -> tuple[np.ndarray, np.ndarray]:
    """The squared errors (frames, symbols) over the payload, and the variances that the wire claims for them."""
    output, late = frames.output, wire.signal_delay
    length = output.shape[1]
    sent = np.pad(frames.sent, ((0, 0), (0, length)))[:, :length]
    if not has_model:
        expected = np.pad(sent, ((0, 0), (late, 0)))[:, :length]
    elif wire.moving_taps is None:
        expected = StreamingFilter(cast(np.ndarray, wire.taps), len(sent), output.dtype)(sent)
    else:
        taps = wire.moving_taps.open(len(sent), output.dtype)(length)
        expected = np.zeros_like(taps[:, 0])
        for lag in range(min(taps.shape[1], length)):
            expected[:, lag:] += taps[:, lag, lag:] * sent[:, : length - lag]
    errors, chain = output - expected, wire.response.variances
    # With real symbols only the real part counts, and a demapper takes complex noise to be circular.
    is_half = np.iscomplexobj(output) and not (has_model or np.iscomplexobj(wire.constellation.points))
    squares = 2 * errors.real**2 if is_half else np.abs(errors) ** 2
    claimed = VarianceReader(chain, feed)(length) if chain else np.full(output.shape, wire.noise_variance)
    part = slice(late + payload.start, late + payload.stop)
    return squares[:, part].astype(float), claimed[:, part].astype(float)


def _fit(squares: np.ndarray, claimed: np.ndarray) -> tuple[float, float] | None:
    """The likeliest scale and floor, if they differ enough from 1 and 0."""
    if not squares.size or not squares.any():
        return None
    claimed = np.maximum(claimed, 1e-12)
    ratios = np.mean(squares / claimed, axis=1)
    is_usual = ratios <= 8 * np.median(ratios)  # A frame that lost lock says nothing about the others.
    squares, claimed = squares[is_usual], claimed[is_usual]
    scale, floor = ratios[is_usual].mean() / 2, np.median(claimed) * ratios[is_usual].mean() / 2
    for _ in range(25):
        weights = 1 / (scale * claimed + floor)
        excess = squares * weights**2
        scale *= np.sum(claimed * excess) / np.sum(claimed * weights)
        floor *= np.sum(excess) / np.sum(weights)
    change = np.mean(np.abs(np.log(scale + floor / claimed)))
    doubt = np.std(ratios[is_usual]) / np.mean(ratios[is_usual]) / np.sqrt(len(squares))
    is_clear = change > _TOLERATED + 2 * min(doubt, 0.3) + 3 / np.sqrt(squares.size)
    return (float(f"{scale:.4g}"), float(f"{floor:.4g}")) if is_clear else None
