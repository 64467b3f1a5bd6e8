"""A row of stages under construction."""

from linksim.core.block import Block
from linksim.core.chain import unique_names
from linksim.core.errors import blaming_user_code, located
from linksim.core.wire import Wire
from linksim.experiment.stage import Stage, place_of


class Row:
    """Each block that is added is told the facts that those before it left."""

    def __init__(self, wire: Wire, notes: list[str]) -> None:
        self.wire, self.notes = wire, notes
        self.stages: list[Stage] = []
        self.is_aligned = False

    def add(self, block: Block, section: str, position: int | None = None) -> None:
        address, before = None if position is None else (section, position), self.wire
        with located(place_of(section, address, block)), blaming_user_code(block.label):
            self.wire = block._wire_up(before)
        if advice := block._advice(before):
            kind, _, receiver = section.partition(".")
            self.notes.append(
                f"Receiver '{receiver}': {advice}." if kind == "receivers" else f"{block.label}: {advice}."
            )
        self.stages.append(Stage(block, section, address, self.wire, self.is_aligned))
        self.is_aligned = False

    def holds(self, kind: type | tuple[type, ...]) -> bool:
        return any(isinstance(stage.block, kind) for stage in self.stages)

    def named(self, prefix: str = "") -> list[Stage]:
        for stage, name in zip(self.stages, unique_names(stage.block for stage in self.stages), strict=True):
            stage.name = prefix + name
        return self.stages
