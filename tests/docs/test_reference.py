"""The generated reference, and `linksim blocks`."""

import pkgutil
import re
import runpy
from contextlib import suppress

import pytest

import linksim as ls
from linksim.cli.plain_math import plain_math
from linksim.cli.reference import block_list, block_reference, described_entries
from linksim.labs import kit
from tests.support import PAGES, ROOT, prose

GENERATOR = runpy.run_path(ROOT / "docs" / "site" / "reference_pages.py")


def test_the_reference_is_what_the_docstrings_give():
    """So its examples are the docstrings', which run as doctests."""
    for name, generated in GENERATOR["reference_pages"]().items():
        is_current = (ROOT / "docs" / name).read_text(encoding="utf-8") == generated
        assert is_current, "run: python docs/regenerate.py reference"


def test_every_public_name_has_one_entry():
    entries = re.findall(r"^### .*\n\n```python\n([\w.]+)", "".join(GENERATOR["reference_pages"]().values()), re.M)
    assert sorted(entries) == sorted([*(f"ls.{name}" for name in dir(ls)), *(f"kit.{name}" for name in kit.__all__)])


def test_a_docstring_becomes_markdown():
    docstring = r"""Scale x*y.

    $$a_k = |b|^*$$

    >>> 1 * 2
    2

    And more.
    """
    assert list(GENERATOR["paragraphs_of"](docstring)) == [
        r"Scale x\*y.",
        "$$\na_k = |b|^*\n$$",
        "```pycon\n>>> 1 * 2\n2\n```",
        "And more.",
    ]


def test_bars_do_not_end_a_cell_of_a_table():
    assert GENERATOR["cell"]("a|b, `a|b`,\n$|g|$") == r"a\|b, `a\|b`, $\vert{}g\vert{}$"


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"$w \leftarrow w + \mu e^* x$", "w <- w + mu e^* x"),
        (r"$y_n = \sum_{k=0}^{L-1} h_k x_{n-k}$", "y_n = sum_(k=0)^(L-1) h_k x_(n-k)"),
        (r"$\frac{a + b}{2\sigma^2}$", "(a + b) / (2 sigma^2)"),
        (r"$\frac{1}{N}\sum_k x_k$", "(1 / N) sum_k x_k"),
        (r"$10 \log_{10} \frac{a}{b}$", "10 log_10 (a / b)"),
        (r"$\hat{s} = \operatorname{sign}\left(\sqrt{E_b}\,z\right)$", "s_hat = sign(sqrt(E_b) z)"),
        (r"$\begin{cases} 1 & x \ge 0 \\ 0 & \text{otherwise} \end{cases}$", "{1, x >= 0; 0, otherwise}"),
        ("$$\n\\begin{aligned} a &= 1 \\\\\nb &= 2 \\end{aligned}\n$$", "    a = 1\n    b = 2"),
        ("`$HOME` and `$PATH`\n>>> '$a$'", "`$HOME` and `$PATH`\n>>> '$a$'"),
    ],
)
def test_latex_becomes_plain_text(latex, plain):
    assert plain_math(latex) == plain


def test_no_latex_reaches_the_terminal():
    for text in (block_list(), *map(block_reference, [*described_entries(), *dir(ls)])):
        assert not re.search(r"\$|\\[A-Za-z]", text.partition(">>>")[0]), text


def test_python_names_are_known_too():
    assert block_reference("MMSEDFE") == block_reference("ls.MMSEDFE") == block_reference("mmse_dfe")
    assert block_reference("kalmanfilter").startswith("KalmanFilter")
    assert block_reference("sweep").startswith("sweep(link, axes=None")


def subclasses(base):
    return [found for child in base.__subclasses__() for found in (child, *subclasses(child))]


def test_every_block_that_the_link_adds_is_known():
    for module in pkgutil.iter_modules([str(ROOT / "linksim" / "link")], "linksim.link."):
        pkgutil.resolve_name(module.name)
    labels = set()
    for block in subclasses(ls.Block):
        if block.__module__.startswith("linksim.link."):
            # A block that wraps another takes that one's label, and has none as a class.
            with suppress(AttributeError):
                labels.add(block.label.fget(block))
    assert "resolve" in labels and labels <= described_entries().keys()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_that_a_page_names_is_known(page):
    text = page.read_text(encoding="utf-8")
    in_files = re.findall(r'\bblock = "(\w+)"', text)
    in_explanations = re.findall(r"^  ([a-z_0-9]+) +added by the rule", text, re.M)
    in_prose = re.findall(r"[Tt]he `([a-z_0-9]+)` block|[Tt]he block `([a-z_0-9]+)`", prose(page))
    assert {*in_files, *in_explanations, *map("".join, in_prose)} <= described_entries().keys()
