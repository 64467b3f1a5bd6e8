"""Run the demo, the labs, `wireline` or the tests, or build the manual, in a virtual environment. Needs only Python.

python3 quickstart.py demo [options of linksim demo]
python3 quickstart.py lab [options of linksim lab]
python3 quickstart.py wireline [options of linksim wireline]
python3 quickstart.py docs [--no-browser]
python3 quickstart.py test [options of pytest]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PACKAGES = ["linksim", "channels", "equalizers", "hardware"]
JOBS = {
    "demo": (".venv", "", ["-m", "linksim", "demo"]),
    "lab": (".venv", "[labs]", ["-m", "linksim", "lab"]),
    "wireline": (".venv", "[wireline]", ["-m", "linksim", "wireline"]),
    "docs": (".venv", "[docs]", [ROOT / "docs" / "site" / "build.py"]),
    "test": (".venv-test", "[test]", ["-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]),
}


def fingerprint():
    """An installation is out of date once the dependencies or the checkout's place have changed."""
    return hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()


def prepare(folder, extras):
    """The environment's Python, with linksim installed from this checkout."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = folder / f"installed{extras}", fingerprint()
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return python
    print(f"Installing linksim into {folder.name}; this takes a minute, once.", flush=True)
    if subprocess.run([sys.executable, "-m", "venv", folder]).returncode:
        sys.exit("Could not make a virtual environment. On Debian and Ubuntu, install python3-venv first.")
    # The newest release of a library may have no wheel for this machine yet, and building one needs a compiler.
    install = [python, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", f".{extras}"]
    if subprocess.run(install, cwd=ROOT).returncode:
        sys.exit("The installation failed; pip's message is above.")
    # pip leaves this out of an editable installation. Where Python keeps no bytecode itself, every start would pay.
    subprocess.run([python, "-m", "compileall", "-q", *PACKAGES], cwd=ROOT)
    stamp.write_text(wanted)
    return python


def main():
    if sys.version_info < (3, 11):  # noqa: UP036  # This script is what an older Python meets first.
        sys.exit("linksim needs Python 3.11 or later; run this script with one.")
    if len(sys.argv) < 2 or sys.argv[1] not in JOBS:
        sys.exit(__doc__)
    folder, extras, command = JOBS[sys.argv[1]]
    python = prepare(ROOT / folder, extras)
    process = subprocess.Popen([python, *command, *sys.argv[2:]], cwd=ROOT if sys.argv[1] == "test" else None)
    while True:
        try:
            sys.exit(process.wait())
        except KeyboardInterrupt:  # The job got the same Ctrl-C, and is saving its work.
            continue


if __name__ == "__main__":
    main()
