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
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    overwrite: bool = False,
    **more_axes: Any,
) -> Results:
    """Count errors at every combination of the axes' values: BER = bit errors / payload bits, with a 95% interval.

    Args:
        link: A `Link`, or a function that is called once for each frame with the axis values (and with `rng`, a
            seeded NumPy generator, if it has that argument). It returns (sent bits, received bits), or
            (sent bits, {receiver: received bits}).
        axes: Values by key, such as `{"lms.step": [0.001, 0.01]}`. Keys without a dot can be keywords instead:
            `ebn0_db`, `esn0_db`, `snr_db`, or any block's parameter.
        seed: With the point's values and the frame's number, it fixes all randomness.
        stop: When each point ends; by default at precision 0.1 or 1e8 bits.
        name: The title of the plot and the report.
        report: Which `views` the report draws, `at` which point, from how many `frames`; see `linksim blocks report`.
        method: "counting"; or for rates too low to count, "semi_analytic", "importance_sampling" or "auto".
        target_ber: Search for the Eb/N0 that reaches this, at each value of the other axes; see `Results.required`.
        out: A folder for checkpoints, table, plot and report. The same call again goes on from what is there.
        workers: Processes to use; by default one for each core. The counts do not depend on it.
        scheduler: A Dask client or its scheduler's address, to run there instead. Nor do they depend on this.
        progress: Show a live table; by default in a terminal and in Jupyter.
        overwrite: Start afresh, whatever results `out` holds.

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
    )
    return experiment.run(out, workers=workers, progress=progress, overwrite=overwrite, scheduler=scheduler)
