"""Following the phase and the delay from block to block, by training, pilots and soft decisions."""

import numpy as np

from linksim.modem.ofdm_windows import Windows
from linksim.synchronization.ofdm.acquisition import LEAST_NOISE, PREFIX_BLOCKS, Acquired, acquire
from linksim.synchronization.ofdm.decisions import efficiency, log_likelihoods, soft_decisions
from linksim.synchronization.ofdm.response import Response
from linksim.synchronization.ofdm.samples import Samples, phasors
from linksim.synchronization.ofdm.smoother import Evidence, Smoother

_NOISE_MEMORY = 16  # Blocks.
_FIRST_VARIANCE = 0.01  # Of the phase and the delay. It is wide, because the training blocks are measured again.
_SLACK = 1.0  # Samples by which the delay may move, besides the clock's drift.
_SAFE_DEVIATION = 0.02  # Of the phase's slope. With less, the first decisions are good enough to lock on.
_TRIED_SLOPES = np.linspace(-4, 4, 25)  # In standard deviations.


class Tracker:
    """`points` is the constellation. Without it, only known symbols count. `max_drift` is in samples for each block."""

    def __init__(
        self, samples: Samples, windows: Windows, response: Response, points: np.ndarray | None, max_drift: float
    ) -> None:
        self._samples, self._windows, self._response, self._points = samples, windows, response, points
        self._pilots = np.zeros(windows.grid.is_pilot.shape, complex)
        self._pilots[windows.grid.is_pilot] = windows.grid.pilots
        found = self._with_surer_slope(acquire(samples, windows, response))
        variances = np.broadcast_arrays(_FIRST_VARIANCE, _FIRST_VARIANCE, 2 * found.slope_variance, max_drift**2 / 4)
        self._smoother = Smoother(np.hstack([found.offsets, found.slopes]), np.stack(variances, axis=1))
        self._noise, self._first_delays, self._max_drift = found.noise, found.offsets[:, 1:], max_drift
        self.acquired = found
        radians = 2 * np.pi * windows.grid.frequencies / windows.form.subcarriers
        self._levers = np.stack([np.ones(len(radians)), -radians])  # From the offsets to each subcarrier's phase.
        self.measured = self.released = 0

    def _known(self, block: int) -> np.ndarray:
        """Its known symbols, with 0 on the subcarriers that carry data."""
        training = self._windows.grid.training
        return training[block] if block < len(training) else self._pilots[(block - len(training)) % len(self._pilots)]

    def _with_surer_slope(self, found: Acquired) -> Acquired:
        """In strong noise the phase would slip before the filter settles. So try slopes on the first blocks at once."""
        deviations, trained = np.sqrt(found.slope_variance), len(self._windows.grid.training)
        unsure = np.flatnonzero(deviations > _SAFE_DEVIATION)
        if self._points is None or not unsure.size:
            return found
        response, noise = self._response.at(trained - 1, found.noise)[unsure], found.noise[unsure, None]
        steps, middle = deviations[unsure, None] * _TRIED_SLOPES, (trained - 1) / 2
        totals = np.tile(-(_TRIED_SLOPES**2) / 2, (len(unsure), 1))
        for block in range(trained, PREFIX_BLOCKS):
            window = self._samples.window(block, found.offsets + block * found.slopes, found.slopes)[unsure]
            matched, known = self._windows.spectra(window) * response.conj() / noise, self._known(block)
            snrs = (np.abs(response) ** 2 / noise)[:, known == 0].astype(window.real.dtype)
            for total, step in zip(totals.T, steps.T, strict=True):
                turned = (matched * np.exp(-1j * step * (block - middle))[:, None]).astype(window.dtype)
                total += 2 * (turned @ known.conj()).real
                total += log_likelihoods(self._points, turned[:, known == 0], snrs).sum(axis=1)
        weights = np.exp(totals - totals.max(axis=1, keepdims=True))
        step = np.average(steps, 1, weights)
        found.offsets[unsure, 0] -= step * middle
        found.slopes[unsure, 0] += step
        spread = np.average((steps - step[:, None]) ** 2, 1, weights)
        found.slope_variance[unsure] = spread + np.diff(steps)[:, 0] ** 2 / 4
        return found

    def _bounded(self, delays: np.ndarray, blocks: np.ndarray | int) -> np.ndarray:
        """A stream that has lost lock must not read beyond the samples that are held."""
        reach = _SLACK + self._max_drift * blocks
        return delays.clip(self._first_delays - reach, self._first_delays + reach)

    def release(self, count: int) -> np.ndarray:
        """The final offsets (streams, 2, count) at the middles of the next blocks, which must have been measured."""
        offsets = self._smoother.release(count)
        offsets[:, 1] = self._bounded(offsets[:, 1], self.released + np.arange(count))
        self.released += count
        return offsets

    def measure(self) -> None:
        """Take in the next block. A second look, nearer to the true phase, makes better decisions."""
        block, trained = self.measured, len(self._windows.grid.training)
        known = self._known(block)
        state, phase_variance = self._smoother.predicted()
        state[:, 1:2], state[:, 3] = (
            self._bounded(state[:, 1:2], block),
            state[:, 3].clip(-self._max_drift, self._max_drift),
        )
        predicted = state[:, :2]
        received = self._windows.spectra(self._samples.window(block, predicted, state[:, 2:]))
        response = self._response.at(block, self._noise).astype(received.dtype)
        gains = response.real**2 + response.imag**2

        noise = self._noise[:, None] + gains * phase_variance[:, None]
        means, _ = self._decide(received * response.conj(), gains, noise, known)
        closer = self._smoother.tried(
            self._evidence(predicted, received * (response * means).conj(), gains, noise, known)
        )

        received = received * phasors((predicted - closer) @ self._levers, received.dtype)
        means, energies = self._decide(received * response.conj(), gains, self._noise[:, None], known)
        errors = np.abs(received - response * means) ** 2 + gains * np.maximum(energies - np.abs(means) ** 2, 0)
        error = np.maximum(errors.mean(axis=1), LEAST_NOISE * gains.mean(axis=1) + 1e-30)
        # A block that fits badly, such as one after the signal's end, must count for little.
        noise = np.maximum(self._noise, error / 2)[:, None]
        offsets = self._smoother.accept(
            self._evidence(closer, received * (response * means).conj(), gains, noise, known)
        )

        self.measured += 1
        if block >= trained:
            self._noise = self._noise + (error - self._noise) / min(block, _NOISE_MEMORY)
            received = received * phasors((closer - offsets) @ self._levers, received.dtype)
            self._response.learn(received * means.conj(), energies)

    def _decide(
        self, matched: np.ndarray, gains: np.ndarray, noise: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each symbol's mean and mean energy."""
        if self._points is None or known.all():
            return np.broadcast_to(known, matched.shape), np.ones(matched.shape)
        noise = noise.astype(gains.dtype)
        means, energies = soft_decisions(self._points, matched / noise, gains / noise)
        return np.where(known, known.astype(means.dtype), means), np.where(known, 1, energies)

    def _evidence(
        self, at: np.ndarray, products: np.ndarray, gains: np.ndarray, noise: np.ndarray, known: np.ndarray
    ) -> Evidence:
        snrs = gains / noise
        shares = np.where(known, 1, 0 if self._points is None else efficiency(self._points, snrs))
        information = (2 * (snrs * shares)[:, None] * self._levers) @ self._levers.T
        return Evidence(at, (2 * products.imag / noise) @ self._levers.T, information)
