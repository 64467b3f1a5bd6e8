"""Where the boxes of a block diagram go: columns along the signal's flow, and a row for each branch."""

from linksim.core.diagram import Diagram

Cell = tuple[int, int]  # Column and row.


def arrange(diagram: Diagram) -> dict[str, Cell]:
    """A cell for each node. Every edge runs to a later column, except those that close a loop."""
    following: dict[str, list[str]] = {name: [] for name in diagram["nodes"]}
    for edge in diagram["edges"]:
        following[edge["source"]].append(edge["target"])
    targets = {edge["target"] for edge in diagram["edges"]}
    forward: dict[str, list[str]] = {}
    finished: list[str] = []

    def visit(name: str) -> None:
        forward[name] = []
        for target in following[name]:
            if target not in forward:
                visit(target)
            if target in finished:  # Otherwise the search is still inside it, and this edge closes a loop.
                forward[name].append(target)
        finished.append(name)

    for name in following:
        if name not in targets:
            visit(name)
    columns = dict.fromkeys(following, 0)
    for name in reversed(finished):
        for target in forward[name]:
            columns[target] = max(columns[target], columns[name] + 1)

    cells: dict[str, Cell] = {}
    taken: set[Cell] = set()

    def place(name: str, row: int, from_column: int) -> None:
        # The whole way to the box must be free, so that no wire passes behind another box.
        while any((column, row) in taken for column in range(from_column, columns[name] + 1)):
            row += 1
        cells[name] = (columns[name], row)
        taken.update((column, row) for column in range(from_column, columns[name] + 1))
        for target in forward[name]:
            if target not in cells:
                place(target, row, columns[name] + 1)

    for name in following:
        if name not in targets:
            place(name, 0, 0)
    return cells
