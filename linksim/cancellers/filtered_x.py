"""Filtered-x LMS, from a reference signal or from a known frequency."""

from typing import Annotated

import numpy as np

from linksim.cancellers.control import NoiseController, path_delay
from linksim.cancellers.sliding import add_scaled, dot, new_lines, push
from linksim.cancellers.tones import Bandwidth, Frequency, Orders, check_tones, cycles_per_sample, tune
from linksim.core.parameters import about
from linksim.kernels.jit import kernel, subroutine


class FilteredX(NoiseController, name="filtered_x"):
    r"""Active noise control by the filtered-x LMS algorithm.

    $$
    y_s[n] = \sum_k w_s[k] x[n - k], \quad w_s[k] \leftarrow w_s[k] - \frac{\mu}{E} \sum_m e_m[n] r_{ms}[n - k]
    $$

    Speaker $s$ plays $y_s$, made from the reference $x$, and error microphone $m$ hears $e_m$. The signal $r_{ms}$ is
    the reference filtered by the secondary path from that speaker to that microphone. $E$ is the energy of all these
    signals within the filter, and $\mu$ is `step`.

    With `secondary = [1]` it is plain NLMS, which diverges where the path shifts a tone's phase by over 90 degrees.
    Broadband noise is reduced only if the reference hears it early enough: by more than the path's delay, and by less
    than that plus `length` samples. Each input and output has the shape (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, section 5.9.1.

    >>> noise, path = np.sin(0.2 * np.arange(8000)), [0] * 12 + [0.5]
    >>> heard, played = ls.close_loop(ls.FilteredX(secondary=path), path, noise, reference=noise)
    >>> bool(np.var(heard[-1000:]) < 1e-6)
    True
    """

    length: Annotated[int, about("Taps of each speaker's filter.", ge=1, le=8192)] = 128
    step: Annotated[
        float | None,
        about("Normalised step size. Default: 0.1, or 1 over the paths' delay in samples if that is less.", gt=0, lt=2),
    ] = None
    leak: Annotated[float, about("Share of the weights lost at each sample.", ge=0, lt=1)] = 0.0

    _references = ("reference",)

    def _new_state(self, paths: np.ndarray) -> tuple:
        step = float(self.step or 1 / max(path_delay(paths), 10))
        lines = new_lines(1, max(self.length, paths.shape[2])), new_lines(paths[..., 0].size, self.length)
        return paths, step, float(self.leak), np.zeros((paths.shape[1], self.length)), *lines, np.zeros(2)

    def _control(self, state: tuple, inputs: np.ndarray, speakers: np.ndarray) -> None:
        _filter_reference(*state, inputs, speakers)


@kernel
def _filter_reference(
    paths: np.ndarray,
    step: float,
    leak: float,
    weights: np.ndarray,
    references: np.ndarray,
    filtered: np.ndarray,
    memory: np.ndarray,
    inputs: np.ndarray,
    speakers: np.ndarray,
) -> None:
    microphones, count, taps = paths.shape
    for time in range(inputs.shape[1]):
        clock, energy = int(memory[0]), 1e-30
        recent = references[0, push(references[0], clock, inputs[0, time]) :]
        for row in range(len(filtered)):
            at = push(filtered[row], clock, dot(paths[row // count, row % count], recent))
            energy += dot(filtered[row, at : at + weights.shape[1]], filtered[row, at:])
        # The errors stem from the reference of up to a path's length ago, so the energy must not fall faster.
        memory[0], memory[1] = clock + 1, max(energy, memory[1] * (1 - 0.1 / (taps + weights.shape[1])))
        is_settled = clock >= min(taps, 4 / step)  # At first, the energy is still far too small.
        for speaker in range(count):
            speakers[speaker, time] = dot(weights[speaker], recent)
            add_scaled(weights[speaker], -leak, weights[speaker])
            for microphone in range(microphones * is_settled):
                line = filtered[microphone * count + speaker, -clock % weights.shape[1] :]
                add_scaled(weights[speaker], -step * inputs[1 + microphone, time] / memory[1], line)


class FilteredXTones(NoiseController, name="filtered_x_tones"):
    r"""Active noise control of harmonics of a known frequency, such as engine orders.

    $$
    y_s = \mathrm{Re} \sum_k w_{sk} e^{j k \phi}
    $$

    $$
    w_{sk} \leftarrow w_{sk} - \mu \sum_m e_m H_{msk}^* e^{-j k \phi} / |H_k|^2
    $$

    Speaker $s$ plays $y_s$, error microphone $m$ hears $e_m$, and $\phi$ is the phase of the fundamental. $H_{msk}$ is
    the response of the secondary path at order $k$, and $|H_k|^2$ sums its square over all paths. The step $\mu$
    follows from `bandwidth_hz`.

    It needs no reference microphone. It works with any path delay, since it limits a notch's width in hertz to 0.1
    divided by the delay in seconds. Each input and output has the shape (..., time).

    Source: Gustafsson, Adaptive Filtering and Change Detection, example 5.22.

    >>> noise, path = np.sin(2 * np.pi * 200 * np.arange(16000) / 16000), [0] * 100 + [0.5]
    >>> heard, played = ls.close_loop(ls.FilteredXTones(100, secondary=path), path, noise)
    >>> bool(np.var(heard[-1000:]) < 1e-6)
    True
    """

    frequency_hz: Frequency = 50.0
    orders: Orders = 8
    bandwidth_hz: Bandwidth = 5.0

    def check(self) -> None:
        super().check()
        check_tones(self)

    @property
    def _references(self) -> tuple[str, ...]:
        return ("frequency_hz",) * (self.frequency_hz is None)

    def _new_state(self, paths: np.ndarray) -> tuple:
        orders, step = len(self.orders), 2 * np.pi * self.bandwidth_hz / self.sample_rate_hz
        step = min(step, 0.2 * np.pi / (path_delay(paths) + 1), 0.5 / orders)
        shapes = (orders, paths.shape[1]), (orders, *paths.shape[:2]), (orders,)
        return (
            paths,
            self.orders,
            step,
            *(np.zeros(shape, complex) for shape in shapes),
            np.ones(orders, complex),
            np.zeros(4),
        )

    def _control(self, state: tuple, inputs: np.ndarray, speakers: np.ndarray) -> None:
        given = len(self._references)
        _play_tones(*state, cycles_per_sample(self, tuple(inputs[:given]), inputs.shape[1:]), inputs[given:], speakers)


@subroutine
def _find_gains(paths: np.ndarray, turns: np.ndarray, gains: np.ndarray) -> None:
    """conj(H) / |H|^2 at each order. An order that the speakers can hardly play adapts slowly, not hard."""
    floor = 1e-30
    for value in paths.flat:
        floor += 0.01 * value * value
    for order, turn in enumerate(turns):
        size = floor
        for microphone, speaker in np.ndindex(paths.shape[:2]):
            response = 0j
            for tap in paths[microphone, speaker, ::-1]:
                response = response * turn + tap
            gains[order, microphone, speaker], size = response, size + abs(response) ** 2
        for microphone, speaker in np.ndindex(paths.shape[:2]):
            gains[order, microphone, speaker] *= 1 / size


@kernel
def _play_tones(
    paths: np.ndarray,
    orders: np.ndarray,
    step: float,
    weights: np.ndarray,
    gains: np.ndarray,
    turns: np.ndarray,
    phasors: np.ndarray,
    memory: np.ndarray,
    cycles: np.ndarray,
    microphones: np.ndarray,
    speakers: np.ndarray,
) -> None:
    count, samples, tuned, measured = int(memory[0]), memory[1], memory[2], memory[3]
    for time, frequency in enumerate(cycles):
        if samples % 4096 == 0 or frequency != tuned:
            count, tuned = tune(orders, frequency, phasors, turns), frequency
        if not samples or abs(frequency - measured) * orders[-1] * paths.shape[2] > 0.02:  # The phases have moved.
            _find_gains(paths, turns, gains)
            measured = frequency
        for speaker in range(len(speakers)):
            speakers[speaker, time] = 0
            for order in range(count):
                speakers[speaker, time] += (weights[order, speaker] * phasors[order]).real
                gradient = 0j
                for microphone in range(len(microphones)):
                    gradient += gains[order, microphone, speaker] * microphones[microphone, time]
                weights[order, speaker] -= step * gradient * phasors[order].conjugate()
        for order in range(count):
            phasors[order] *= turns[order]
        samples += 1
    memory[0], memory[1], memory[2], memory[3] = count, samples, tuned, measured
