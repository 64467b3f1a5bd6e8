"""What must be unchanged for stored counts to be reused, as far as an experiment's text shows it."""

import json
from typing import Any

from linksim.core.digests import text_digest
from linksim.core.importing import import_name
from linksim.link.description import code_digest, identify_block
from linksim.link.link import Link, layout_of


def identity_of(experiment: Any) -> dict[str, Any]:
    """Name, stop rule and axis values are not part of it. It has been through JSON, to compare with a stored one."""
    link = experiment.link
    identity: dict[str, Any] = {"seed": experiment.seed, "method": experiment.method, "axes": sorted(experiment.axes)}
    if experiment.gmi:
        identity["gmi"] = True
    if isinstance(link, Link):
        sections = layout_of(link).sections()
        for name in layout_of(link).transmitters:  # A receiver that gets a transmitter of its own is a changed one.
            sections[f"receivers.{name}"] = sections.pop(f"transmitters.{name}") + sections[f"receivers.{name}"]
        identity |= {section: [identify_block(block) for block in blocks] for section, blocks in sections.items()}
    else:
        sections = {"function": [link]}
        identity["function"] = [import_name(link), code_digest(link)]
    digests = {f"the code of {section}": text_digest(blocks) for section, blocks in sections.items()}
    return json.loads(json.dumps(identity | {key: digest for key, digest in digests.items() if digest}))
