"""What the pages say, apart from their code blocks."""

import pkgutil
import re

import pytest

import linksim as ls
from linksim.cli.examples import example_path
from linksim.cli.reference import block_reference
from linksim.core.ports import PORTS
from linksim.experiment.rows import COUNT_COLUMNS, EXTRA_COLUMNS
from tests.public_names import commands
from tests.support import GENERATED_PAGES, PAGES, ROOT, prose

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
COMMANDS = dict(commands())


def spans(page):
    return re.findall(r"`([^`\n]+)`", prose(page))


def anchors(headings):
    """As a git host makes them: a heading that comes again gets a number."""
    plain = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
    return [f"{name}-{plain[:at].count(name)}" if name in plain[:at] else name for at, name in enumerate(plain)]


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(
        r'(?:(?<!\\)\]\(|src=")([^)#"]*)#?([^)"]*)', re.sub(r"`[^`]*`|\$[^$]+\$", "x", prose(page))
    ):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", prose(path), re.M) if anchor else []
        assert not anchor or anchor in anchors(headings), f"{target}#{anchor}"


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
    text = "".join(prose(page) for page in PAGES if page.name not in GENERATED_PAGES)
    assert [name for name in (*PORTS, *COUNT_COLUMNS, *EXTRA_COLUMNS) if f"`{name}`" not in text] == []
