"""The output folder: one experiment, one run at a time, and a checkpoint that is always whole."""

import itertools
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from linksim.core.errors import LinksimError
from linksim.experiment.results import OUTPUT_FILES, RECORD_FILE, Results, load_results
from linksim.io.atomic import newest, remove, stand_in, write_atomically

REMEDY = "Choose another folder, or start afresh there with --overwrite (in Python, overwrite=True)"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, prove that it is writable, and keep other runs out of it."""
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise LinksimError(f"another run is writing to {folder}; wait for it, or choose another folder") from None
    except OSError as error:
        raise LinksimError(f"cannot write to the folder {folder} ({error.strerror}); choose another one") from None
    try:
        write_atomically(folder / ".writable", b"")
        remove(folder / ".writable")
        for name in (RECORD_FILE, *OUTPUT_FILES):
            if (folder / name).is_dir():
                raise LinksimError(f"{folder / name} is a folder, so the results cannot go there; choose another place")
        yield
    finally:
        lock.release()


def stored_results(folder: Path, identity: Mapping[str, Any], remedy: str = REMEDY) -> Results | None:
    """The results in `folder` that the experiment `identity` can go on from. Any others are refused."""
    if not newest(folder / RECORD_FILE).exists():
        for name in OUTPUT_FILES:
            if (folder / name).exists():
                raise LinksimError(f"{folder / name} exists, and no {RECORD_FILE} says what made it. {remedy}")
        return None
    try:
        stored = load_results(folder)
    except LinksimError as error:
        raise LinksimError(f"{error}. {remedy}") from None
    old, identity = stored._record["identity"], json.loads(json.dumps(identity))
    old = {"gmi": None} | old  # Frames that were counted without it cannot give it.
    changed = [key for key in old if old[key] != identity.get(key)]  # New keys are new receivers, which may join.
    changed = [key for key in changed if key.removeprefix("the code of ") not in set(changed) - {key}]
    if changed:
        raise LinksimError(
            f"{folder} holds results of a different experiment (it differs in {', '.join(changed)}). {remedy}"
        )
    return stored


def keep_record(folder: Path) -> str:
    """Copy the record to a name that is free, and return that."""
    name = next(name for name in map("superseded-{}.json".format, itertools.count(1)) if not (folder / name).exists())
    write_atomically(folder / name, newest(folder / RECORD_FILE).read_bytes())
    return name


def clear(folder: Path) -> None:
    """Remove an earlier experiment's outputs, so that none can pass for the new one's."""
    for name in OUTPUT_FILES:
        remove(folder / name)
        remove(stand_in(folder / name))


def write_all(results: Results, folder: Path) -> None:
    """Write the record, the table, the plot and the report to a claimed folder."""
    results._write_csv(folder)
    results._diagnosis()
    if results._analyze:
        results._record["analysis"], results._analyze = results._analyze(), None
    results._write_record(folder)
    from linksim.view.report import write_report

    write_report(results, folder)


def save_results(results: Results, folder: Path, overwrite: bool) -> None:
    """What `Results.save` does."""
    with claimed(folder):
        stored = None if overwrite else stored_results(folder, results._record["identity"])
        if stored and stored.rows != results.rows:
            raise LinksimError(f"{folder} holds another run of this experiment. {REMEDY}")
        clear(folder)
        write_all(results, folder)
