"""The statistical eye of a link."""

from collections.abc import Mapping
from typing import Any

from linksim.core.errors import LinksimError, brief, located, match_name
from linksim.link.bundle import pipelines_of
from linksim.link.link import Link, trial_at
from linksim.theory.diversity import require_one_antenna
from linksim.theory.eye.jitter import Jitter
from linksim.theory.eye.path import SlicerPath
from linksim.theory.eye.statistical import StatisticalEye, eye_of


def statistical_eye(
    link: Link, at: Mapping[str, Any] | None = None, *, receiver: str | None = None, **settings: Any
) -> StatisticalEye:
    r"""Compute a link's eye from its pulse response, down to error ratios that no simulation reaches.

    $$
    z = a_0 \, p(t) + \sum_{k \ne 0} a_{-k} \left[ p(t + kT) - b_k \right] + x + w
    $$

    The slicer's input $z$ holds the symbols $a_k$ through the pulse response $p$ at the sampling time $t$, less the
    DFE's taps $b$, plus crosstalk $x$ and Gaussian noise $w$. Its distribution is found by convolution, and averaged
    over the jitter of $t$.

    - `link`: a `Link` that sends PAM through a pulse, fixed filters and at most one fixed DFE.
    - `settings`: the point, as keywords with one value each, such as `ebn0_db=20`. The keys are those of `sweep`.
    - `at`: the same as a dictionary, for keys that have a dot, such as `{"ctle.dc_gain_db": -6}`.
    - `receiver`: the receiver's name, if the link has several.

    It returns a `StatisticalEye`.

    >>> eye = ls.statistical_eye(ls.Link(ls.PSK(2) >> ls.Pulse("rrc", 8)), ebn0_db=12)
    >>> f"{eye.ber:.1e}", f"{ls.theory_ber(ls.PSK(2), 12):.1e}"
    ('9.0e-09', '9.0e-09')
    """
    if not isinstance(link, Link):
        raise LinksimError(f"statistical_eye takes an ls.Link(transmitter, channel, receivers), not {brief(link)}")
    trial = trial_at(link, {**(at or {}), **settings}, 0)
    if receiver is None and len(trial.receivers) > 1:
        raise LinksimError(f"the link has several receivers; choose one, as in receiver={trial.receivers[0]!r}")
    name = match_name("receiver", receiver or trial.receivers[0], trial.receivers)
    with located(f"the statistical eye does not fit '{name}'"):
        pipeline = next(own for own in pipelines_of(trial) if name in own.receivers)
        require_one_antenna(pipeline.plan)
        path = SlicerPath(pipeline, name)
        if path.stride < 4:
            raise LinksimError("it needs a waveform; give the transmitter a pulse with samples_per_symbol of 4 or more")
        return eye_of(path.sampler, *(Jitter(*own[:3]) for own in path.jitters), unit="V" * path.is_in_volts)
