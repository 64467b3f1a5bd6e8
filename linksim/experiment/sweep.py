"""The sweep: the main job, as one call."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from linksim.experiment.experiment import Experiment
from linksim.experiment.results import Results
from linksim.experiment.stop import Stop
from linksim.link.link import Link


def sweep(
    link: Link | Callable[..., Any],
    axes: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    stop: Stop | Mapping[str, Any] | None = None,
    name: str = "BER experiment",
    report: Mapping[str, Any] | None = None,
    method: str = "counting",
    target_ber: float | None = None,
    gmi: bool = False,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    overwrite: bool = False,
    **more_axes: Any,
) -> Results:
    r"""Simulate a link at each point of a grid, and measure every receiver's error rates.

    A point is one combination of the axes' values. At each point, frames are sent until a `Stop` rule is met. All
    receivers see the same frames. The bit error rate is

    $$
    \mathrm{BER} = \frac{\text{bit errors}}{\text{payload bits}}.
    $$

    Errors often come in bursts, so its 95% confidence interval takes frames, and not bits, as independent.

    - `link`: the `Link` to simulate, or a function of your own that simulates one frame. The function is called with
      the axis values as keywords, and with a seeded NumPy generator if it has an argument `rng`. It returns
      `(sent_bits, received_bits)`, or `(sent_bits, {receiver: received_bits})`.
    - `axes`: the values to sweep, by key, such as `{"lms.step": [0.001, 0.01]}`. A key is a noise level in dB
      (`ebn0_db`, `esn0_db` or `snr_db`) or a block's parameter. Put the name of a receiver or a block and a dot before
      a parameter to say whose it is.
    - `more_axes`: axes whose keys have no dot can be given as keywords, such as `ebn0_db=[0, 2, 4]`.
    - `seed`: fixes all random numbers, together with the point's values and the frame's number.
    - `stop`: when each point ends, as a `Stop` or a dictionary of its arguments. By default a point ends when its BER
      is known to 10%, or after 1e8 bits.
    - `name`: the title of the plot and the report.
    - `report`: a dictionary that sets which `views` the report draws, `at` which point, and from how many `frames`. See
      `linksim blocks report`.
    - `method`: "counting" counts errors. For rates too low to count, use "semi_analytic" or "importance_sampling", or
      "auto" to let linksim choose.
    - `target_ber`: search for the Eb/N0 that reaches this BER, at each value of the other axes. The answer is in
      `Results.required`. The noise level's values are then the limits of the search, by default -2 and 40 dB.
    - `gmi`: also measure each receiver's generalized mutual information, in bits per symbol. Each frame then runs
      twice.
    - `out`: a folder for the checkpoints, the table, the plot and the report. Repeat the call to resume an interrupted
      sweep from there.
    - `workers`: the number of processes, by default one for each core. The counts do not depend on it.
    - `scheduler`: a Dask client, or its scheduler's address, to run on a cluster. The counts do not depend on that
      either.
    - `progress`: whether to show a table while the sweep runs. By default it is shown in a terminal and in Jupyter.
    - `overwrite`: start afresh, and replace any results in `out`.

    It returns `Results`, with one row for each receiver and point.

    >>> link = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), {"mmse": ls.MMSE(), "mlse": ls.MLSE()})
    >>> results = ls.sweep(link, ebn0_db=[4, 6], seed=1)
    >>> results["mmse"]["ber"].round(2), results["mlse"]["ber"].round(2)
    (array([0.12, 0.09]), array([0.07, 0.03]))
    """
    experiment = Experiment(
        link,
        {**(axes or {}), **more_axes},
        seed=seed,
        stop=stop,
        name=name,
        report=report,
        method=method,
        target_ber=target_ber,
        gmi=gmi,
    )
    return experiment.run(out, workers=workers, progress=progress, overwrite=overwrite, scheduler=scheduler)
