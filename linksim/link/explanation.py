"""A plan in words."""

from collections.abc import Sequence

from linksim.link.plan import Plan
from linksim.link.stage import Stage


def explanation(plans: Sequence[Plan]) -> str:
    """Each stage on a line, with the rule that added it and why, and then the notes."""
    sections: dict[str, list[Stage]] = {}
    for plan in plans:
        own = "" if plan.layout.transmitter_section == "transmitter" else f" of '{next(iter(plan.backs))}'"
        sections[f"Transmitter and channel{own}"] = plan.front
        sections |= {f"Receiver '{name}'": back for name, back in plan.backs.items()}
    width = max(len(stage.block.label) for stages in sections.values() for stage in stages)
    lines = []
    for title, stages in sections.items():
        lines += [title, *(f"  {stage.block.label:{width}}  {_origin(stage)}" for stage in stages)]
    return "\n".join([*lines, *dict.fromkeys(note for plan in plans for note in plan.notes)])


def _origin(stage: Stage) -> str:
    if stage.address is None:
        return f"added by the rule '{stage.rule}': {stage.reason}"
    return "; ".join(["listed", *stage.measured])
