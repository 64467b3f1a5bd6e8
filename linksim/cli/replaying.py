"""`linksim replay`."""

import io
import zipfile
from pathlib import Path

import numpy as np

from linksim.cli.messages import Output
from linksim.core.diagram import setting_texts
from linksim.core.errors import LinksimError, match_name
from linksim.experiment.file import load_experiment, parse_change
from linksim.experiment.folder import stored_results
from linksim.experiment.identity import identity_of
from linksim.io.atomic import write_atomically
from linksim.io.ownership import SOFTWARE
from linksim.link.layout import point_key
from linksim.link.trial import COUNTING


def replay_frame(
    file: Path, out: Path, changes: list[str], receiver: str | None, at: list[str], frame: int | None
) -> None:
    experiment = load_experiment(file, dict(map(parse_change, changes)))
    if (
        results := stored_results(out, identity_of(experiment), "Give the file and the --set options of that run")
    ) is None:
        raise LinksimError(f"{out} holds no results; give the folder that linksim run wrote")
    pairs = (parse_change(text, "--at takes AXIS=VALUE, such as ebn0_db=8") for text in at)
    wanted = {match_name("axis", key, results.axes): value for key, value in pairs}
    name = receiver and match_name("receiver", receiver, results.receivers)
    rows = [
        row
        for row in results.rows
        if name in (None, row["receiver"]) and point_key({axis: row[axis] for axis in wanted}) == point_key(wanted)
    ]
    if not rows:
        raise LinksimError("the results hold no point at those values; results.csv lists the points that --at can name")
    if frame is None and all(row["method"] != COUNTING for row in rows):
        raise LinksimError(f"the method there was {rows[0]['method']}, which counts no frames; choose a counted point")
    if not (rows := [row for row in rows if row["failed_frames"] or frame is not None]):
        raise LinksimError("no such point has a counted frame with errors; choose another with --at, or give --frame")
    row = min(rows, key=lambda row: row["ber"] or 0)
    frame = row["failed_frames"][0] if frame is None else frame
    wires = experiment.replay(row, frame)
    wrong = np.flatnonzero(wires["errors"])
    np.savez(data := io.BytesIO(), **wires)  # type: ignore[arg-type]
    with zipfile.ZipFile(data, "a") as archive:
        archive.comment = SOFTWARE.encode()
    written = Output(None, out / f"row-{results.rows.index(row) + 1}-frame-{frame}.npz")
    write_atomically(written.path, data.getvalue())
    place = ", ".join([row["receiver"], *setting_texts({axis: row[axis] for axis in results.axes})])
    listed = f", at {', '.join(map(str, wrong[:12]))}{' ...' * (len(wrong) > 12)}" * bool(wrong.size)
    print(f"Frame {frame} of {place}: {len(wrong)} wrong bit(s){listed}")
    print(f"The first frames with errors there: {', '.join(map(str, row['failed_frames'])) or 'none'}\n")
    print("\n".join(f"{name:36}{signal.dtype!s:12}{signal.shape}" for name, signal in wires.items()))
    print(f"\nWires: {written}")
