import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import linksim as ls
from linksim.view.layout import arrange
from tests.support import read_csv

HOSTILE = ["<script>alert(1)</script>", "_$\\frac{$ [bold]&", '=1+1,"x"', "受信機"]


def svg_texts(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_users_text_stays_text_everywhere(tmp_path):
    link = ls.Link(ls.PSK(4), receivers=dict.fromkeys(HOSTILE))
    results = ls.sweep(link, ebn0_db=[0, 20], stop={"max_bits": 1e4}, name="</title><b>$x^$", out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, results._repr_html_()):
        assert "<script" not in html and "<b>" not in html and "&lt;script&gt;" in html
    assert [address[:11] for address in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/"] * page.count(
        "<img"
    )
    assert all(name in repr(results) for name in HOSTILE)
    assert [row["receiver"] for row in read_csv(tmp_path / "results.csv")][::2] == [
        *HOSTILE[:2],
        "'" + HOSTILE[2],
        HOSTILE[3],
    ]
    link.draw(tmp_path / "link.svg")
    results.plot(tmp_path / "ber.svg")
    assert set(HOSTILE) <= set(svg_texts(tmp_path / "link.svg")) & set(svg_texts(tmp_path / "ber.svg"))


def test_curves_bounds_and_theory_are_drawn_where_the_numbers_say():
    results = ls.sweep(ls.Link(ls.PSK(2)), ebn0_db=[20, 0, 4], stop={"max_bits": 1e5})
    ax = Figure().add_subplot()
    results.plot(ax=ax)
    columns, drawn = (
        results["demapper"],
        {(line.get_marker(), line.get_linestyle()): line.get_xydata() for line in ax.lines},
    )
    np.testing.assert_array_equal(drawn["o", "-"], [[0, columns["ber"][1]], [4, columns["ber"][2]], [20, np.nan]])
    np.testing.assert_array_equal(drawn["v", "None"], [[20, columns["ber_high"][0]]])
    x, y = drawn["None", "--"].T
    np.testing.assert_allclose(y, ls.theory_ber(ls.PSK(2), x), rtol=1e-6)
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < columns["ber_high"][0]


@pytest.mark.parametrize("axes", [{}, {"taps": ["proakis-b", [1, 0.5j]]}, {"step": [5, 10]}, {"rule": ["lms", "rls"]}])
@pytest.mark.parametrize("rate", ["ber", "ser", "fer"])
def test_unusual_sweeps_are_drawn(tmp_path, axes, rate):
    link = ls.Link(ls.PSK(2), ls.FIR([1]) >> ls.AWGN(ebn0_db=5), ls.Linear(3, "lms"), training=50)
    ls.sweep(link, axes, stop={"max_bits": 1}).plot(tmp_path / "plot.svg", rate=rate)
    assert any(text.startswith("linear") for text in svg_texts(tmp_path / "plot.svg"))


def test_a_graph_with_feedback_draws_itself(tmp_path):
    wires = [("input", "sum.first"), ("sum", "output"), ("sum", "wait"), ("wait", "sum.second")]
    graph = ls.Graph({"sum": ls.Add(), "wait": ls.Delay(2)}, wires)
    graph.draw(tmp_path / "graph.svg")
    graph.draw(tmp_path / "graph.png")
    assert {"sum", "wait", "second", "samples = 2"} <= set(svg_texts(tmp_path / "graph.svg"))
    assert (tmp_path / "graph.png").read_bytes().startswith(b"\x89PNG")
    assert len(set(arrange(graph.diagram()).values())) == 4
    with pytest.raises(ls.LinksimError, match=r"\.svg"):
        graph.draw(tmp_path / "graph.txt")
