"""The linear canceller's work on each block: a steady filter, a fast one, and the choice between them."""

from typing import Any, NamedTuple

import numpy as np

from linksim.cancellers import partitions
from linksim.cancellers.bins import TINY, blurred, follow, load_bins, new_powers, store_bins
from linksim.cancellers.diagnosis import DOUBLE_TALK, NO_ECHO, PATH_CHANGE, TRIAL_BLOCKS, diagnose, new_diagnosis
from linksim.cancellers.drift import new_drift, track_drift
from linksim.cancellers.fourier import LANES, Plan, make_plan, new_spectra, transform, transform_back
from linksim.cancellers.level import LEVEL, follow_level
from linksim.cancellers.partitions import Partitions
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel, subroutine

_STEADY, _FAST, _TRIAL, _SLOPE = range(4)  # Rows of the transforms that the filters share.
_STEADY_WANDER, _FAST_WANDER = 2e-5, 5e-3
_FAST_RENEWAL = 0.2  # In each block the fast filter attributes this share of its error to a new echo.
PROOF = 5.0  # The sum of log(microphone / error) over blocks that proves an echo.
_PROGRESS = np.dtype([("blocks", int), ("is_learning", bool), ("credit", float), ("energies", float, 3)], align=True)


class Stage(NamedTuple):
    plan: Plan
    steady: Partitions  # It starts at zero with zero variance, so it adds nothing until an echo is found.
    fast: Partitions
    trial: Partitions  # A copy of the fast filter that does not adapt.
    far_power: np.ndarray  # In each bin, over seconds.
    left_power: np.ndarray
    renewals: np.ndarray  # For the steady and the fast filter.
    progress: np.ndarray
    diagnosis: np.ndarray
    drift: np.ndarray
    level: np.ndarray
    losses: np.ndarray  # The energy of each filter's error in this block.
    frequencies: np.ndarray  # Radians per sample.
    taper: np.ndarray  # On the errors. Sharp edges would correlate with those of the far end's frames, and ruin tones.
    errors: np.ndarray
    spectra: np.ndarray
    signals: np.ndarray
    scratch: tuple[np.ndarray, np.ndarray]


def new_stage(block: int, count: int, block_s: float, speakers: int) -> Stage:
    """For `count` partitions of `block` samples for each loudspeaker."""
    steady, fast, trial = (partitions.new_partitions(block, count, block_s, speakers) for _ in range(3))
    frequencies = np.pad(np.pi * np.arange(block, dtype=np.float32) / block, (0, LANES))
    rise = np.minimum((np.arange(block, dtype=np.float32) + 0.5) / (block / 8), 1)
    return Stage(
        *(make_plan(block), steady, fast, trial, new_powers(block), new_powers(block)),
        *(np.zeros((2, block + LANES), np.float32), np.zeros(1, _PROGRESS), new_diagnosis(), new_drift(block)),
        *(np.zeros(1, LEVEL), np.zeros(3), frequencies, np.sin(np.pi / 2 * rise * rise[::-1]) ** 2),
        *(simd.aligned_zeros((3, block), np.float32), new_spectra(4, block)),
        *(simd.aligned_zeros((4, 2 * block), np.float32), partitions.new_scratch(block, speakers * count)),
    )


@subroutine
def _find_errors(stage: Stage, far: np.ndarray, now: int, microphone: np.ndarray) -> Any:
    """Fill `errors`, and `spectra` with their spectra. Returns the energies heard and estimated."""
    block, spectra, signals = len(microphone), stage.spectra, stage.signals
    for row, filter in enumerate((stage.steady, stage.fast, stage.trial)):
        partitions.predict(filter, far, now, stage.frequencies, spectra, row)
    for at in range(0, block + LANES, LANES):
        (real, imaginary), frequency = load_bins(spectra, _STEADY, at), simd.load(stage.frequencies, (at,))
        store_bins(spectra, _SLOPE, at, frequency * imaginary, frequency * real * -1)
    transform_back(stage.plan, spectra, signals)
    heard = echo = zeros = simd.filled(signals, 0)
    for at in range(0, block, LANES):
        sound, estimate = simd.load(microphone, (at,)), simd.load(signals, (_STEADY, block + at))
        heard, echo = heard + sound * sound, echo + estimate * estimate
        slope = simd.load(signals, (_SLOPE, block + at))
        simd.store(signals, (_SLOPE, block + at), slope * simd.load(stage.taper, (at,)))
        for row in range(4):
            simd.store(signals, (row, at), zeros)  # The first half has wrapped round.
    for row in range(3):
        loss = zeros
        for at in range(0, block, LANES):
            error = simd.load(microphone, (at,)) - simd.load(signals, (row, block + at))
            simd.store(stage.errors, (row, at), error)
            simd.store(signals, (row, block + at), error * simd.load(stage.taper, (at,)))
            loss = loss + error * error
        stage.losses[row] = simd.total(loss)
    transform(stage.plan, signals, spectra)
    for row, filter in enumerate((stage.steady, stage.fast)):
        for at in range(0, block + LANES, LANES):
            real, imaginary = load_bins(spectra, row, at)
            follow(filter.error_power, at, real * real + imaginary * imaginary, 0.5)
    return simd.total(heard), simd.total(echo)


@inlined
def _played(stage: Stage, far: np.ndarray, now: int, at: int) -> Any:
    """The power of all loudspeakers in the present frame."""
    power = simd.filled(far, 0)
    for speaker in range(stage.steady.speakers):
        real, imaginary = load_bins(far, now - speaker, at)
        power = power + (real * real + imaginary * imaginary)
    return power


@subroutine
def _renew(stage: Stage, far: np.ndarray, now: int, blocks: int) -> None:
    """The fast filter's process noise: the squared gain of an echo that would explain the error."""
    sums, bins = simd.filled(far, 0), far.shape[2]
    for at in range(0, bins, LANES):
        sums = sums + follow(stage.far_power, at, _played(stage, far, now, at), max(0.01, 1 / blocks))
        left = simd.minimum(blurred(stage.steady.error_power, at), blurred(stage.fast.error_power, at))
        follow(stage.left_power, at, left, max(0.03, 1 / blocks))
    for at in range(0, bins, LANES):
        played, left = blurred(stage.far_power, at), simd.load(stage.left_power, (LANES + at,))
        around = simd.total(simd.load(stage.far_power, (at,)) + played + simd.load(stage.far_power, (2 * LANES + at,)))
        gain = left / (played + 0.02 * around / LANES + 1e-3 * simd.total(sums) / bins)  # Bounded beside a tone.
        simd.store(stage.renewals, (_FAST, at), _FAST_RENEWAL * simd.minimum(gain + 1e-14, 1e6))


@subroutine
def _take_fast(stage: Stage) -> None:
    """The steady filter takes the fast one's weights, and as much of its variance as the error supports."""
    steady, fast = stage.steady, stage.fast
    partitions.copy_weights(fast, steady)
    for at in range(0, steady.variances.shape[1], LANES):
        predicted, seen = partitions.powers_at(fast, at)
        for row in range(len(steady.variances)):
            doubt = simd.load(fast.variances, (row, at)) * simd.minimum(2 * seen, predicted) / predicted
            simd.store(steady.variances, (row, at), simd.maximum(simd.load(steady.variances, (row, at)), doubt))
    stage.drift[0].offset_variance += 1e-2  # A wrong drift may have been the cause.
    stage.drift[0].rate_variance += (2e-5 * len(stage.plan.order)) ** 2
    stage.progress[0].is_learning = True


@subroutine
def _weigh_credit(stage: Stage, heard: float, far: np.ndarray, now: int) -> bool:
    """Whether the steady filter has proved that there is an echo. By chance, speech resembles other speech at times."""
    progress, power, usual = stage.progress[0], simd.filled(far, 0), simd.filled(far, 0)
    for at in range(0, far.shape[2], LANES):
        power, usual = power + _played(stage, far, now, at), usual + simd.load(stage.far_power, (LANES + at,))
    if progress.is_learning and heard > 0 and simd.total(power) > 0.1 * simd.total(usual):
        gain = min(max(np.log(heard / (stage.losses[_STEADY] + TINY)), -0.2), 1.0) - 0.02
        was_proven, progress.credit = progress.credit > PROOF, min(progress.credit + gain, 5 * PROOF)
        if was_proven != (progress.credit > PROOF):  # So that it does not flicker.
            progress.credit += -PROOF / 2 if was_proven else PROOF
    return progress.credit > PROOF


@subroutine
def _drop_harmful(stage: Stage, heard: float) -> bool:
    """Clear a filter that adds more than it removes, and say whether that was the steady one."""
    progress, was_learning = stage.progress[0], stage.progress[0].is_learning
    progress.energies[2] = 0.96 * progress.energies[2] + heard + TINY
    for row, filter in enumerate((stage.steady, stage.fast)):
        progress.energies[row] = 0.96 * progress.energies[row] + stage.losses[row] + TINY
        if not progress.energies[row] < 2.5 * progress.energies[2] or (row == _STEADY and progress.credit < -2):
            progress.energies[row] = progress.energies[2]
            partitions.clear(filter)
            if row == _STEADY:
                progress.is_learning, progress.credit = False, 0
    return was_learning and not progress.is_learning


@kernel
def cancel_blocks(
    stage: Stage,
    far: np.ndarray,
    microphone: np.ndarray,
    output: np.ndarray,
    verdicts: np.ndarray,
    misalignments: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Cancel `microphone` (blocks, block). The last row of `far` belongs to the last block.

    `errors` gets the steady filter's own error, even where the output is something else.
    """
    steady, fast, progress, diagnosis = stage.steady, stage.fast, stage.progress[0], stage.diagnosis[0]
    count, block = microphone.shape
    for index in range(count):
        now, known_error = len(far) - 1 - (count - 1 - index) * steady.speakers, simd.filled(far, 0)
        progress.blocks += 1
        heard, echo = _find_errors(stage, far, now, microphone[index])
        is_proven = _weigh_credit(stage, heard, far, now)
        for at in range(0, block, LANES):
            simd.store(errors, (index, at), simd.load(stage.errors, (_STEADY, at)))
        follow_level(
            stage.level[0], microphone[index], stage.errors[_STEADY], stage.errors[_FAST], is_proven, output[index]
        )
        for at in range(0, block + LANES, LANES):
            simd.store(misalignments, (index, at), blurred(steady.misalignment, at))
            known_error = known_error + simd.load(misalignments, (index, at))
        verdict = diagnose(
            diagnosis, stage.losses[_STEADY], stage.losses[_TRIAL], echo, simd.total(known_error) / block
        )
        verdicts[index] = verdict if is_proven else NO_ECHO
        _renew(stage, far, now, progress.blocks)
        delay = track_drift(stage.drift[0], steady, stage.spectra, _STEADY, _SLOPE)
        if progress.is_learning and verdict != DOUBLE_TALK:
            partitions.update(steady, far, now, stage.spectra, _STEADY, _STEADY_WANDER, stage.renewals[_STEADY])
        partitions.update(fast, far, now, stage.spectra, _FAST, _FAST_WANDER, stage.renewals[_FAST])
        for filter in (steady, fast, stage.trial):
            filter.lateness[0] += delay
        # The constraint costs as much as all the rest, so the filters take turns.
        if progress.blocks % 2:
            partitions.constrain(steady if progress.blocks % 4 == 1 else fast, stage.plan, stage.scratch)
        if verdict == PATH_CHANGE:
            _take_fast(stage)
        if _drop_harmful(stage, heard):
            verdicts[index], diagnosis.old_loss = PATH_CHANGE if is_proven else NO_ECHO, diagnosis.new_loss
        if progress.blocks % TRIAL_BLOCKS == 0:
            if diagnosis.new_loss > 4 * diagnosis.old_loss:  # Double talk has thrown the fast filter off.
                partitions.copy_weights(steady, fast)
                diagnosis.new_loss = diagnosis.old_loss
            partitions.copy_weights(fast, stage.trial)
