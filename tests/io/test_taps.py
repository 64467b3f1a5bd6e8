import numpy as np
import pytest

import linksim as ls
from linksim.io.taps import parse_taps, read_taps


@pytest.mark.parametrize(
    "text",
    [
        "1, 0.5j, -0.25",
        "[1 0.5i -0.25]",
        "h = [1 + 0i; 0 + 0.5i; -0.25 + 0i];",
        "1+0i,0+0.5i,-0.25+0i\n",
        "# saved by numpy\n (1.0e+00+0.0e+00j)\n (0.0e+00+5.0e-01j)\n (-2.5e-01+0.0e+00j)\n",
        "real,imag\n1,0\n0,0.5\n-0.25,0\n",
        'Measured taps\n\n"Q";"I"\n0;1\n0,5;0\n;\n0;\N{MINUS SIGN}0,25\n',
        "real,imag,remark\n[V],[V],\n1,0,checked\n0,0.5\n-0.25,0\n",
        "n\ttap\n0\t1\n1\t0.5j\n2\t-0.25\n",
    ],
)
def test_taps_as_people_save_them(tmp_path, text):
    (tmp_path / "taps.csv").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_taps(tmp_path / "taps.csv").tolist() == [1, 0.5j, -0.25]


def test_numpy_files_are_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "taps.npy", np.array([[1], [0.5j]]))
    assert read_taps(tmp_path / "taps.npy").tolist() == [1, 0.5j]
    np.save(tmp_path / "taps.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ls.LinksimError, match="no array of numbers"):
        read_taps(tmp_path / "taps.npy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("1\n(0.5)", "negative"),
        ("tap\n#DIV/0!\n1", "line 2"),
        ("tap\nn/a\n1", "line 2"),
        ("re,im\n1,\n2,", "missing"),
        ("1.0,0\n0,5.5", "real,imag"),
        ("1\nx\n", "line 2"),
        ("nan\n1", "finite"),
        ("1,,2", "not a number"),
    ],
)
def test_doubtful_files_are_refused(text, message):
    with pytest.raises(ls.LinksimError, match=message):
        parse_taps(text)
