"""From one burst's sound to its bytes: estimate, track, equalize, decode, and again with what the decoder learned."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from equalizers.adaptive import DFE, Linear
from linksim.core.block import Block
from linksim.core.errors import DivergenceError
from linksim.live.acoustic.bursts import RATE, Burst
from linksim.live.acoustic.response import Response, smoothed
from linksim.live.acoustic.tracking import Track
from linksim.modem.demapper import soft_demap
from linksim.modem.modulator import label_bits

_DFE = DFE(forward=48, feedback=48)
_LEARNING = {"dfe": _DFE, "linear": Linear(96), "lms": _DFE.replace(rule="nlms")}
EQUALIZERS = ("turbo", "mmse", *_LEARNING, "none")
# The fits take in more and more of the training and its echoes, so that the track is never carried far beyond them.
_TRAINING_SHARES = (0.3, 0.45, 0.6, 0.8, 1, 1.4)
_MOST_PASSES = 12
_NOISE_BANDS = 96
_TONE_RATIO = 25  # Over the power nearby. A room's own peaks stay below it.


class Reception(NamedTuple):
    """What became of a burst. The three kinds of symbols are those of the data."""

    content: bytes
    is_whole: bool
    unequalized: np.ndarray
    first_pass: np.ndarray
    symbols: np.ndarray
    passes: int
    error_power: float  # From the sent symbols if it is whole, and otherwise from the pilots.
    channel_ber: float  # Before decoding; known only if it is whole.
    taps: np.ndarray  # At two for each symbol.
    times_s: np.ndarray
    delays_s: np.ndarray  # At those times.
    drift_ppm: float
    error_spectrum: np.ndarray  # What the first pass should leave, at even steps between the band's edges.


def span_of(burst: Burst) -> tuple[int, int]:
    """The samples that `receive` needs before the burst's first symbol, and from it on."""
    symbol = 2 * burst.band.stride
    return round(burst.early_s * RATE / symbol) * symbol, burst.length * symbol + round(burst.late_s / 3 * RATE)


def receive(burst: Burst, sound: np.ndarray, equalizer: str | Block) -> Generator[None, None, Reception]:
    """It pauses after each piece of work, so that its caller can serve the sound card."""
    receiver = _Receiver(burst, sound)
    yield
    yield from receiver.learn_from_training()
    unequalized, error_spectrum = receiver.unequalized(), receiver.error_spectrum()
    block = equalizer if isinstance(equalizer, Block) else _LEARNING.get(equalizer)
    is_designed = equalizer in ("turbo", "mmse")
    error_powers: list[float] = []
    while True:
        yield
        if is_designed:
            estimates = receiver.equalized(cancels=equalizer == "turbo")
        else:
            estimates = unequalized if block is None else receiver.equalized_by(block)
        errors = np.abs(estimates - burst.known)[burst.pilot_places] ** 2
        llrs = _demapped(burst, estimates, errors)
        content, is_whole = burst.decode(llrs)
        if not error_powers:
            first_pass = estimates
        error_powers.append(float(errors.mean()))
        is_stuck = len(error_powers) > 2 and error_powers[-1] > 0.97 * error_powers[-3]
        if is_whole or is_stuck or not is_designed or len(error_powers) == _MOST_PASSES:
            break
        yield
        yield from receiver.learn_from_data(burst.improved(llrs))
    data, error_power, channel_ber = burst.data_places, error_powers[-1], 0.0
    if is_whole:
        error_power = float(np.mean(np.abs(estimates - burst.symbols(content))[data] ** 2))
        channel_ber = float(np.mean(burst.bits(content) != (llrs < 0)))
    return Reception(
        content,
        is_whole,
        unequalized[data],
        first_pass[data],
        estimates[data],
        len(error_powers),
        error_power,
        channel_ber,
        receiver.response.taps,
        receiver.track.knots * burst.band.stride / RATE,
        receiver.track.delays * burst.band.stride / RATE,
        receiver.track.drift_ppm,
        error_spectrum,
    )


def rehearse(burst: Burst, equalizer: str | Block) -> None:
    """Run every kernel that such a burst may need, so that none compiles while the card runs."""
    before, after = span_of(burst)
    sound = np.pad(burst.sound(bytes(burst.size)), (before, after))[burst.band.tail :][: before + after]
    list(receive(burst, sound, equalizer))
    burst.improved(np.zeros(len(burst.data_places) * burst.modulator.bits_per_symbol))


class _Receiver:
    def __init__(self, burst: Burst, sound: np.ndarray) -> None:
        baseband = _notched(burst.band.baseband(sound))
        self._burst, self._early = burst, span_of(burst)[0] // burst.band.stride
        self.track = Track(burst, baseband / (np.sqrt(np.mean(np.abs(baseband) ** 2)) + 1e-30), self._early)
        self.response = Response(self._early + round(burst.late_s * RATE / burst.band.stride))
        self._means, self._doubt = burst.known, 1.0

    def learn_from_training(self) -> Iterator[None]:
        burst = self._burst
        for share in _TRAINING_SHARES:
            count = self._early + round(2 * burst.training * share)
            samples = self.track.steadied(count)
            self.response.fit(samples, burst.known[: count // 2])
            self.track.refine(samples, self.response)
            yield
        self._fit(burst.known)
        yield
        self.track.follow_pilots(self._linear())
        self._fit(burst.known)

    def learn_from_data(self, llrs: np.ndarray) -> Iterator[None]:
        """The likely data serve as a training that lasts the whole burst."""
        self._means, self._doubt = _soft_symbols(self._burst, llrs)
        yield
        self._fit(self._means)
        self.track.refine(self._samples, self.response)
        yield
        self._fit(self._means)

    def _fit(self, symbols: np.ndarray) -> None:
        self._samples = self.track.steadied()
        self.response.fit(self._samples, symbols)
        weights, size = self.response.weights, self.response.size
        powers = np.abs(fft.fft(weights * self.response.residual, size)) ** 2 / np.sum(weights**2)
        noise = smoothed(powers, size // _NOISE_BANDS, "wrap")
        self._noise = noise + 0.01 * noise.mean() + 1e-7

    def _snrs(self) -> np.ndarray:
        """At each frequency of the symbols. Two frequencies of the samples fold onto it."""
        return (np.abs(self.response.spectrum) ** 2 / self._noise).reshape(2, -1).mean(axis=0)

    def error_spectrum(self) -> np.ndarray:
        errors = fft.fftshift(1 / (1 + self._snrs()))
        return np.array([part.mean() for part in np.array_split(errors, _NOISE_BANDS // 2)])

    def _wiener(self, samples: np.ndarray, doubt: float) -> np.ndarray:
        """Unbiased estimates of symbols of variance `doubt`, which are the even samples of the result."""
        spectrum, snrs = self.response.spectrum, np.tile(self._snrs(), 2)
        matched = spectrum.conj() / self._noise
        shrinking = 1 / (1 + doubt * snrs)
        gain = np.mean(snrs * shrinking) + 1e-20
        return fft.ifft(fft.fft(samples, len(spectrum)) * matched * shrinking / gain)

    def _linear(self) -> np.ndarray:
        return self._wiener(self._samples, 1.0)

    def equalized(self, cancels: bool) -> np.ndarray:
        """If it `cancels`, the echoes of the likely symbols are taken away, and the filter deals with the rest."""
        if not cancels:
            return self._as_sent(self._linear()[::2])
        # After the last symbol, what is far louder than the rest of the residual is the next packet.
        weights, residual = self.response.weights, self.response.residual.copy()
        end = self._early + 2 * self._burst.length
        residual[end:] *= np.minimum(2 * weights[end:] / np.median(weights[2 * self._burst.training : end]), 1)
        return self._as_sent(self._means + self._wiener(residual, self._doubt)[::2][: self._burst.length])

    def _from_strongest_tap(self) -> np.ndarray:
        strongest, count = np.argmax(np.abs(self.response.taps)), 2 * self._burst.length + 256
        samples = self._samples[strongest:][:count].astype(complex)
        return np.pad(samples, (0, count - len(samples)))

    def unequalized(self) -> np.ndarray:
        return self._scaled(self._from_strongest_tap()[::2])

    def equalized_by(self, block: Block) -> np.ndarray:
        burst = self._burst
        facts = {
            "constellation": burst.modulator,
            "training": burst.known[: burst.training],
            "samples_per_symbol": 2,
            "signal_delay": 0,
        }
        told = {port: fact for port, fact in facts.items() if port in block.ports}
        try:
            return self._scaled(block.copy().run(self._from_strongest_tap(), **told))
        except DivergenceError:
            return np.zeros(burst.length)

    def _scaled(self, estimates: np.ndarray) -> np.ndarray:
        settled = slice(self._burst.training // 2, self._burst.training)
        return self._as_sent(estimates / (np.mean(estimates[settled] * self._burst.known[settled].conj()) or 1))

    def _as_sent(self, estimates: np.ndarray) -> np.ndarray:
        estimates = estimates[: self._burst.length].astype(complex)
        return estimates if np.iscomplexobj(self._burst.modulator.points) else estimates.real.copy()


def _notched(baseband: np.ndarray) -> np.ndarray:
    """Without whistles and hum. The estimate of the response takes noise to be white, and they would swamp it."""
    spectrum = fft.fft(baseband, _NOISE_BANDS * fft.next_fast_len(len(baseband) // _NOISE_BANDS + 1))
    powers = smoothed(np.abs(spectrum) ** 2, 5, "wrap")
    medians = ndimage.maximum_filter1d(np.median(powers.reshape(_NOISE_BANDS, -1), axis=1), 3, mode="wrap")
    is_tone = powers > _TONE_RATIO * np.repeat(medians, len(powers) // _NOISE_BANDS)
    return fft.ifft(np.where(is_tone, 0, spectrum))[: len(baseband)]


def _demapped(burst: Burst, estimates: np.ndarray, pilot_errors: np.ndarray) -> np.ndarray:
    """LLRs, for the noise that the pilots nearby show."""
    variances = np.maximum(smoothed(pilot_errors, 65), smoothed(pilot_errors, 7) / 2) + 1e-6
    variances = np.interp(burst.data_places, burst.pilot_places, variances)
    return soft_demap(estimates[None, burst.data_places], burst.modulator, variances[None], False).ravel()


def _soft_symbols(burst: Burst, llrs: np.ndarray) -> tuple[np.ndarray, float]:
    """Each symbol's mean, and the data symbols' mean variance."""
    points, size = burst.modulator.points, burst.modulator.bits_per_symbol
    halves = llrs.reshape(-1, size) / 2
    logs = np.einsum("sb,pb->sp", halves, 1.0 - 2 * label_bits(size)) - np.abs(halves).sum(axis=1, keepdims=True)
    chances = np.exp(np.maximum(logs, -50))
    chances /= chances.sum(axis=1, keepdims=True)
    means = burst.known.copy()
    means[burst.data_places] = data = np.einsum("sp,p->s", chances, points)
    return means, max(float(chances.mean(axis=0) @ np.abs(points) ** 2 - np.mean(np.abs(data) ** 2)), 1e-4)
