"""The S-parameters inside a wireline block, for an analysis that adds its own packages and aggressors."""

from channels.two_port import TwoPort, cascade
from channels.wireline import Wireline
from linksim.core.errors import LinksimError

_ADDITIONS = ("package_mm", "termination_ohm", "duration_s", "fext", "next")


def bare_network(block: Wireline, symbol_rate_hz: float) -> TwoPort:
    """The block's through path at this symbol rate. A block that holds more than that path is refused."""
    for name in _ADDITIONS:
        if block.parameters.get(name) is not None:
            raise LinksimError(
                f"remove {name} from the {block.label} block; packages, terminations and aggressors are arguments here"
            )
    if block.symbol_rate_hz not in (None, symbol_rate_hz):
        raise LinksimError(
            f"the {block.label} block has another symbol rate, {block.symbol_rate_hz:g}; remove it there"
        )
    return cascade(*block.replace(symbol_rate_hz=symbol_rate_hz)._parts)
