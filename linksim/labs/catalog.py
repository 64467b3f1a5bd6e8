"""The labs that ship, in the order of a term."""

from pathlib import Path

from linksim.core.errors import match_name

WORKBENCH = "workbench"
LABS = {
    "modulation": "Modulation and noise",
    "pulses": "Pulses, eyes and interference",
    "lms-rls": "LMS against RLS",
    "dfe-viterbi": "Decision feedback and the Viterbi algorithm",
    "blind": "Blind equalization",
    "fading": "Fading, tracking and change detection",
    "gsm": "A GSM call",
    "echo": "Echo and noise cancelling",
    "backplane": "Open an eye on a backplane",
    "diversity": "Diversity and several antennas",
}
PAGES = LABS | {WORKBENCH: "Build a link from menus"}


def page_named(name: str) -> str:
    """The page that `name` spells. A lab's number will do too."""
    numbered = {str(number): lab for number, lab in enumerate(LABS, start=1)}
    return numbered.get(name) or match_name("lab", name.removesuffix(".py"), PAGES)


def notebook_path(name: str) -> Path:
    return Path(__file__).with_name("notebooks") / f"{name.replace('-', '_')}.py"


def solutions_path(name: str) -> Path:
    return Path(__file__).with_name("solutions") / notebook_path(name).name
