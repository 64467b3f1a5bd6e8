"""What the pages say, apart from their code blocks."""

import pkgutil
import re
import runpy

import pytest

import linksim as ls
from linksim.cli.examples import example_path
from linksim.cli.reference import block_reference
from linksim.core.ports import PORTS
from linksim.experiment.rows import COUNT_COLUMNS, EXTRA_COLUMNS
from tests.public_names import commands
from tests.support import PAGES, ROOT

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
COMMANDS = dict(commands())


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def spans(page):
    return re.findall(r"`([^`\n]+)`", prose(page))


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r'(?:(?<!\\)\]\(|src=")([^)#"]*)#?([^)"]*)', re.sub("`[^`]*`", "x", prose(page))):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", prose(path), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]


@every_page
def test_commands_names_and_scripts_in_the_prose_exist(page):
    for span in spans(page):
        words = span.split()
        if words[0] == "linksim":
            name = max((name for name in COMMANDS if f"{span} ".startswith(f"{name} ")), key=len)
            assert {word for word in words if word.startswith("--")} <= {"--help", *COMMANDS[name]}, span
            assert name != "linksim" or span in ("linksim", "linksim --help"), span
            if len(words) == 3 and words[2].islower() and words[1] in ("examples", "blocks"):
                assert (example_path if words[1] == "examples" else block_reference)(words[2])
        elif re.fullmatch(r"--[a-z-]+", words[0]):
            assert any(words[0] in flags for flags in COMMANDS.values()) or words[0] == "--virtual", span
        for script in re.findall(r"python3? (\S+\.py)", span):
            assert (ROOT / script).exists()
        assert all(hasattr(ls, name) or name == "NAME" for name in re.findall(r"\bls\.(\w+)", span)), span


def test_the_equivalents_run_and_commpy_has_the_names():
    code = spans(ROOT / "docs" / "equivalents.md")
    made = [eval(span) for span in code if span.startswith("ls.")]
    found = [pkgutil.resolve_name(span) for span in code if span.startswith("commpy.")]
    assert len(made) > 60 and len(found) > 10 and all(map(callable, found))


def test_every_port_and_column_is_documented():
    text = "".join(prose(page) for page in PAGES if page.name != "block-reference.md")
    assert [name for name in (*PORTS, *COUNT_COLUMNS, *EXTRA_COLUMNS) if f"`{name}`" not in text] == []


def test_the_block_reference_is_what_the_declarations_give():
    """So its examples are the docstrings', which run as doctests."""
    generated = runpy.run_path(ROOT / "docs" / "regenerate.py")["block_reference"]()
    is_current = (ROOT / "docs" / "block-reference.md").read_text(encoding="utf-8") == generated
    assert is_current, "run: python docs/regenerate.py"
