"""Active control of a hum whose frequency is known only roughly."""

from typing import Annotated

import numpy as np

from linksim.cancellers.control import NoiseController
from linksim.cancellers.hum_loop import HumLoop
from linksim.cancellers.tones import Orders
from linksim.core.errors import LinksimError
from linksim.core.parameters import about
from linksim.core.streaming import stream_count

_REMEDY = (
    "The hum may be too unsteady for the loop's delay, or the path may keep changing. Lower the latency, and keep "
    "speaker and microphone still."
)


class HumController(NoiseController, name="hum_controller"):
    r"""Active noise control of a hum whose frequency is only roughly known.

    $$
    y = -\mathrm{Re} \sum_k \frac{a_k e^{j k \phi}}{g_k H_k}
    $$

    The speaker plays $y$. At order $k$, $a_k$ is the hum's complex amplitude, and $H_k$ is the response of the
    secondary path. The factor $g_k$ is how far the true path has drifted from $H_k$, as it does between two clocks. A
    Kalman filter tracks $a_k$, $g_k$, and the frequency of the phase $\phi$ with its slope. The speaker's tones are
    modulated by a few percent, which keeps $g_k$ observable.

    It listens for 1.5 s first, and plays nothing if there is no hum. If it makes the hum louder it starts over, and the
    third time in a row it stops for good. Microphone samples (..., time) become speaker samples (..., time).

    >>> hum, path = 0.1 * np.sin(2 * np.pi * 101 * np.arange(96000) / 16000), [0] * 800 + [0.5]
    >>> controller = ls.HumController(100, secondary=path)
    >>> heard, played = ls.close_loop(controller, path, hum)
    >>> round(controller.found_hz, 1), controller.reduction_db > 20
    (101.0, True)
    """

    frequency_hz: Annotated[float, about("The approximate fundamental frequency.", ge=10)] = 50.0
    orders: Orders = 4
    tolerance: Annotated[float, about("Search range, as a share of that frequency.", gt=0, le=0.2)] = 0.05
    limit: Annotated[float, about("The highest peak that it plays against the hum.", gt=0, le=1000)] = 1.0
    drift_ppm: Annotated[float, about("A first guess of how fast the path's delay grows.", ge=-2000, le=2000)] = 0.0

    _references = ()

    def check(self) -> None:
        super().check()
        if self._shape != (1, 1):
            raise LinksimError("it works with one microphone and one speaker; for more, use filtered_x_tones")
        if self.frequency_hz * self.orders[0] >= self.sample_rate_hz / 2:
            raise LinksimError(
                f"no tone lies below half the sample rate of {self.sample_rate_hz:g} Hz; lower frequency_hz"
            )
        if (spacing := self.frequency_hz * np.diff(self.orders, prepend=0).min()) < 5:
            raise LinksimError(f"the tones are {spacing:g} Hz apart, too near to tell apart; give orders 5 Hz apart")

    @property
    def _loop(self) -> HumLoop | None:
        return self._states[0][0] if stream_count(self) and self._states else None

    @property
    def found_hz(self) -> float | None:
        """The frequency that its first stream follows; None until it has found a hum."""
        return self._loop.model.frequency_hz if self._loop and self._loop.has_played else None

    @property
    def reduction_db(self) -> float | None:
        """The hum as it would be over the hum that is left, in the last quarter of the time, or the last 5 s if less.

        Every harmonic counts, and other sound does not. It is None if nothing was cancelled then.
        """
        return self._loop.watch.reduction_db if self._loop else None

    @property
    def own_sound(self) -> np.ndarray:
        """Its estimate of what the speaker added to the microphone, during the last call and after any probing."""
        return self._loop.own_sound if self._loop else np.zeros(0)

    @property
    def stopped(self) -> bool:
        """Whether it has given up, since it made the hum louder."""
        return self._loop is not None and self._loop.stopped_s is not None

    @property
    def notes(self) -> list[str]:
        """Why it has stopped, or cannot do better."""
        if not (loop := self._loop):
            return []
        if loop.stopped_s is not None:
            return [
                f"Active control stopped after {loop.stopped_s:.1f} s, since it made the hum louder or no quieter. "
                f"{_REMEDY}"
            ]
        if loop.wanted_peak > 1.1 * self.limit:
            return [
                f"The speaker is {20 * np.log10(loop.wanted_peak / self.limit):.0f} dB too weak to cancel all of the "
                "hum. Raise its level, or move it nearer to the microphone; a small speaker cannot play low tones."
            ]
        if (reduction_db := self.reduction_db) is not None and reduction_db < 3:
            return [f"The hum was hardly reduced. {_REMEDY} If it has many harmonics, give more orders."]
        return []

    def _new_state(self, paths: np.ndarray) -> tuple:
        return (HumLoop(self, paths[0, 0]),)

    def _control(self, state: tuple, inputs: np.ndarray, speakers: np.ndarray) -> None:
        state[0](inputs[0], speakers[0])
