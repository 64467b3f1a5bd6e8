"""Why a receiver does as it does: learning curves, weights, responses and constellations at one point."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from linksim.analysis.views.receivers import inspect_link
from linksim.analysis.views.signals import SIGNAL_VIEWS, inspect_signals
from linksim.core.errors import LinksimError, brief, match_name
from linksim.core.parameters import Declared, Parameter, Parsed, about
from linksim.link.bundle import pipelines_of
from linksim.link.description import plain_value
from linksim.link.link import Link, trial_at
from linksim.link.trial import Trial

VIEWS = ("constellations", "learning", "taps", "open_eye", "responses", "zeros", "delay", "evm", "exit", *SIGNAL_VIEWS)
_Frames = Annotated[int, about("Frames to average over.", ge=1, le=1_000_000)]


def _parse_views(value: Any) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise LinksimError(f"give a list of names, such as ['learning'], not {brief(value)}")
    return [match_name("view", name, VIEWS) for name in names]


class Report(Declared, name="report"):
    """What the report draws besides the curves. It changes no count."""

    views: Annotated[Any, Parsed(_parse_views, f"a list of: {', '.join(VIEWS)}"), about("The views to draw.")] = VIEWS
    at: Annotated[
        dict[str, Any] | None, about("Axis values for the views, such as { ebn0_db = 8 }. Default: the least noise.")
    ] = None
    frames: _Frames = 32


class Analysis:
    r"""The signals and figures that `analyze` recorded for each receiver.

    `analysis["name"]` is a dictionary for one receiver. It has those of these keys that apply:

    - `estimates`: the estimates of the last payload symbols of the first frame.
    - `evm`: the error vector magnitude, which is the payload's RMS error over the RMS symbol. The estimates' bias is
      removed first.
    - `learning_curve`: the mean square error $E|\hat{s}[n] - s[n]|^2$ between estimate and sent symbol at each time
      $n$, training included.
    - `wiener_mse`: the least mean square error that this structure can reach at this decision delay.
    - `predicted_mse`: `wiener_mse` times $1 + M$, where $M$ is the update rule's misadjustment.
    - `weights` and `feedback_weights`: the equalizer's taps at the end of the first frame.
    - `combined`: the response $h$ of channel and equalizer together at that time.
    - `open_eye`: $2 - \sum_k |h_k| / \max_k |h_k|$, which is 1 if no intersymbol interference is left.
    - `weight_history` (snapshots, weights) and `open_eye_history` (snapshots,): the same during the first frame, at the
      symbols `history_symbols`.
    - `wiener_mse_by_delay`: the least mean square error at each of the decision `delays`. `decision_delay` is the one
      in use.
    - `stream_evm` (streams,): with spatial multiplexing, the EVM of each stream. `estimates` then has a row for each.
      With several antennas, `weights` is (outputs, inputs, taps), and `feedback_weights` and `combined` are (outputs,
      streams, taps).
    - `alarms`: for `monitored_dfe`, the symbol and the kind of each alarm, over all frames.
    - `exit`: for `turbo`, the EXIT chart. It has the information out of the `equalizer` and the `decoder` at each
      `prior`, and the measured `trajectory`.

    >>> link = ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), {"rls": ls.Linear(11)}, training=200)
    >>> found = ls.analyze(link, snr_db=20)["rls"]
    >>> round(found["wiener_mse"], 3), round(float(found["learning_curve"][-1000:].mean()), 3)
    (0.016, 0.017)
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self._data = data

    @property
    def receivers(self) -> list[str]:
        """The receivers' names."""
        return list(self._data["receivers"])

    def __getitem__(self, receiver: str) -> dict[str, Any]:
        return self._data["receivers"][match_name("receiver", receiver, self.receivers)]

    def plot(self, path: str | Path | None = None, *, view: str = "learning") -> Any:
        """Draw one view, save it if `path` is given, and return the figure.

        The views are "constellations", "learning", "taps", "open_eye", "responses", "zeros", "delay", "evm",
        "exit", "eye", "spectrum", "delay_profile", "doppler_spectrum" and "response_over_time".
        """
        from linksim.view.analysis import plot_analysis

        return plot_analysis(self._data, match_name("view", view, VIEWS), path)

    def __repr__(self) -> str:
        from linksim.view.table import analysis_text

        return analysis_text(self._data)

    def _repr_html_(self) -> str:
        from linksim.view.report import analysis_html

        return analysis_html(self._data)


def analyze(
    link: Link, at: Mapping[str, Any] | None = None, *, frames: int = 64, seed: int = 0, **settings: Any
) -> Analysis:
    """Run a link at one point, and record how each receiver works inside.

    Use it for constellations, learning curves, equalizer weights, eye diagrams and spectra.

    - `link`: the `Link` to run.
    - `settings`: the point, as keywords with one value each, such as `ebn0_db=15`. The keys are those of `sweep`.
    - `at`: the same as a dictionary, for keys that have a dot, such as `{"lms.step": 0.01}`.
    - `frames`: the number of frames to average over.
    - `seed`: fixes all random numbers. The first frame is that of a sweep with the same seed. The others also vary the
      training sequence, so that learning curves are ensemble averages.

    It returns an `Analysis`. Print that for a table, or call its `plot`.

    >>> link = ls.Link(ls.PSK(2), ls.FIR([1, 0.5]) >> ls.AWGN(), ls.MMSEDFE(5, 1))
    >>> round(ls.analyze(link, snr_db=40)["mmse_dfe"]["open_eye"], 2)
    1.0
    """
    if not isinstance(link, Link):
        raise LinksimError(f"analyze takes an ls.Link(transmitter, channel, receivers), not {brief(link)}")
    values = {**(at or {}), **settings}
    frames = Parameter("frames", _Frames, 0).check(frames)
    return Analysis(
        inspect_trial(trial_at(link, values, seed), frames, VIEWS) | {"at": plain_value(values), "views": VIEWS}
    )


def inspect_trial(trial: Trial, frames: int, views: Sequence[str]) -> dict[str, Any]:
    """With several transmitters, what concerns the whole link is the first one's."""
    pipelines = pipelines_of(trial)
    if any(
        pipeline.plan.holds_card for pipeline in pipelines
    ):  # Each frame, and each look at the waveform, takes seconds.
        frames, views = 1, [view for view in views if view not in ("eye", "spectrum")]
    parts = [inspect_link(pipeline, frames, views) for pipeline in pipelines if pipeline.plan.modulator]
    receivers: dict[str, Any] = {name: {} for name in trial.receivers}
    for part in parts:
        receivers |= part["receivers"]
        for found in part["receivers"].values() if part is not parts[0] else ():
            found["ideal"] = part["ideal"]
    return (parts[0] if parts else {}) | inspect_signals(pipelines, views) | {"receivers": receivers, "frames": frames}
