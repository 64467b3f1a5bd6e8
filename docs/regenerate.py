"""Write the reference again from the docstrings, and draw the manual's pictures again.

python docs/regenerate.py              the reference and every picture
python docs/regenerate.py reference    the reference alone
python docs/regenerate.py echo modem   what these scripts in docs/pictures draw
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
SCRIPTS = {path.stem: path for path in sorted((DOCS / "pictures").glob("*.py")) if path.stem != "common"}


def write_reference() -> None:
    for name, text in runpy.run_path(DOCS / "site" / "reference_pages.py")["reference_pages"]().items():
        (DOCS / name).write_text(text, encoding="utf-8", newline="\n")


def main(jobs: list[str]) -> None:
    if unknown := [job for job in jobs if job not in ("reference", *SCRIPTS)]:
        sys.exit(f"{__doc__}\nThere is no {unknown[0]}. The scripts are {', '.join(SCRIPTS)}.")
    failed = []
    for job in jobs:
        print(job, flush=True)
        if job == "reference":
            write_reference()
        elif subprocess.run([sys.executable, SCRIPTS[job]], env=os.environ | {"MPLBACKEND": "agg"}).returncode:
            failed.append(job)
    if failed:
        sys.exit(f"These scripts failed: {', '.join(failed)}. Their messages are above.")


if __name__ == "__main__":
    main(sys.argv[1:] or ["reference", *SCRIPTS])
