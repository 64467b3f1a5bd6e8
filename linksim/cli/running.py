"""`linksim run`."""

import sys
from pathlib import Path

from rich.console import Console

from linksim.experiment.file import load_experiment, parse_change
from linksim.io.atomic import newest
from linksim.io.ownership import own_name
from linksim.view.table import results_summary

INTERRUPTED = 130


def run_file(
    file: Path, out: Path, workers: int | None, changes: list[str], overwrite: bool, scheduler: str | None
) -> None:
    """Run the experiment with a live table, and print the final one."""
    experiment = load_experiment(file, dict(map(parse_change, changes)))
    try:
        results = experiment.run(out, workers=workers, progress=True, overwrite=overwrite, scheduler=scheduler)
    except KeyboardInterrupt:
        again = "the same command without --overwrite" if overwrite else "the same command"
        print(f"Interrupted. What was counted is in {out}; {again} goes on from there.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    Console(width=None if sys.stdout.isatty() else 200).print(results_summary(results))
    report = newest(own_name(out / "report.html"))
    plot, table = ("required.png", "required.csv") if results.required else ("ber.png", "results.csv")
    print(f"\nReport: {report}\nPlot:   {newest(out / plot)}\nTable:  {newest(out / table)}")
