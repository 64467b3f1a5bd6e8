"""The LaTeX of a docstring as plain text, which every terminal can show."""

import re
import textwrap
from collections import deque

# Code comes first, since a dollar sign in it is no equation.
_CODE_OR_EQUATION = re.compile(r"^>>>.*?$|`[^`]*`|\$\$(.+?)\$\$|\$([^$]+)\$", re.DOTALL | re.MULTILINE)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\s+|.", re.DOTALL)
_GAP = "\t"  # It outlasts the joining of spaces, and ends as three of them.
_SYMBOLS = {
    **dict.fromkeys(("left", "right", "middle", "limits", "nolimits", "displaystyle", "textstyle", "!"), ""),
    **{size + side: "" for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r", "m")},
    **dict.fromkeys((",", ";", ":", " ", "\n"), " "),
    **dict.fromkeys(("quad", "qquad"), _GAP),
    **dict.fromkeys(("dots", "ldots", "cdots", "vdots", "ddots"), "..."),
    **dict.fromkeys(("vert", "lvert", "rvert"), "|"),
    **dict.fromkeys(("|", "Vert", "lVert", "rVert"), "||"),
    **dict.fromkeys(("le", "leq"), " <= "),
    **dict.fromkeys(("ge", "geq"), " >= "),
    **dict.fromkeys(("ne", "neq"), " != "),
    **dict.fromkeys(("to", "rightarrow", "mapsto"), " -> "),
    **dict.fromkeys(("gets", "leftarrow"), " <- "),
    **dict.fromkeys(("approx", "sim"), " ~ "),
    **dict.fromkeys(("cdot", "times"), " * "),
    **dict.fromkeys(("bmod", "mod"), " mod "),
    **{"\\": "\n", "ast": "*", "star": "*", "top": "T", "prime": "'", "mid": " | ", "pm": "+-", "mp": "-+"},
    **{"lfloor": " floor(", "rfloor": ")", "lceil": " ceil(", "rceil": ")", "langle": "<", "rangle": ">"},
    **{"infty": "inf", "oplus": " xor ", "propto": " is proportional to ", "ell": "l", "circ": "deg", "equiv": " = "},
    **{"varepsilon": "epsilon", "varphi": "phi", "ll": " << ", "gg": " >> ", "lt": " < ", "gt": " > "},
    **{"partial": "d", "nabla": "grad", "int": "integral", "angle": "arg", "Rightarrow": " => "},
}
_FONTS = re.compile(r"math(rm|bf|it|sf|tt|cal|bb|op)|text(rm|bf|it|tt)?|operatorname|boldsymbol")
_ACCENTS = {"hat": "hat", "widehat": "hat", "tilde": "tilde", "widetilde": "tilde", "bar": "bar", "dot": "dot"}
_FRACTIONS = ("frac", "tfrac", "dfrac")
_LOGARITHM = re.compile(r"\b(log|ln)(_\w+)? *$")
_FACTOR = re.compile(r"\s*(?!\\q|\\right|\\end)\\?[\w(]")
_BRACKETS = {"bmatrix": ("[", "]"), "pmatrix": ("(", ")"), "cases": ("{", "}")}


def plain_math(text: str) -> str:
    r"""`text`, with each equation between dollar signs spelled out. One between double signs is indented.

    >>> plain_math(r"The gain is $\frac{\mu}{\epsilon + \|x\|^2}$.")
    'The gain is mu / (epsilon + ||x||^2).'
    """
    return _CODE_OR_EQUATION.sub(_replacement, text)


def _replacement(found: re.Match[str]) -> str:
    if not (latex := found[1] or found[2]):
        return found[0]
    spelled = _spelled(deque(_TOKEN.findall(latex)))
    lines = [re.sub(r" ?\t[ \t]*", "   ", re.sub(" +", " ", line).strip()) for line in spelled.splitlines()]
    tidy = re.sub(r"(?<=[(\[]) | (?=[)\],])", "", "\n".join(filter(None, lines)))
    return textwrap.indent(tidy, "    ") if found[1] else tidy.replace("\n", "; ")


def _spelled(tokens: deque[str]) -> str:
    """All up to the end of the present group or environment."""
    text, stands_apart = "", False
    while tokens and (token := tokens.popleft()) not in ("}", r"\end"):
        if token in "^_":
            text, stands_apart = text.rstrip(" ") + token + _script(_argument(tokens)), True
            continue
        piece, is_word = _piece(token, tokens), token[1:].isalpha()
        if token[1:] in _FRACTIONS and (_LOGARITHM.search(text) or _FACTOR.match("".join(tokens))):
            piece = f"({piece}) "  # Otherwise it would be unclear where the fraction begins or ends.
        # Without the space, \mu e would become "mue", and h_kx would seem to have the index "kx".
        if (stands_apart or is_word) and re.fullmatch(r"[\w)*]\w", text[-1:] + piece[:1]):
            text += " "
        text, stands_apart = text + piece, is_word
    return text


def _argument(tokens: deque[str]) -> str:
    while tokens and tokens[0].isspace():
        tokens.popleft()
    return _piece(tokens.popleft(), tokens) if tokens else ""


def _piece(token: str, tokens: deque[str]) -> str:
    """One token, with the arguments that it takes from `tokens`."""
    if token == "{":
        return _spelled(tokens)
    if not token.startswith("\\"):
        return " " if token.isspace() or token == "~" else token
    name = token[1:]
    if name in _FRACTIONS:
        return f"{_grouped(_argument(tokens))} / {_grouped(_argument(tokens))}"
    if name == "binom":
        return f"binomial({_argument(tokens)}, {_argument(tokens)})"
    if name in ("sqrt", "overline", "pmod"):
        return {"sqrt": "sqrt({})", "overline": "bar({})", "pmod": " (mod {})"}[name].format(_argument(tokens))
    if name in _ACCENTS:
        return f"{_argument(tokens).strip()}_{_ACCENTS[name]}"
    if name == "begin":
        return _environment(tokens)
    if name in ("left", "right") and tokens and tokens[0] == ".":
        tokens.popleft()  # It stands for no bracket.
    if _FONTS.fullmatch(name):
        if tokens and tokens[0] == "*":
            tokens.popleft()
        return _argument(tokens)
    return _SYMBOLS.get(name, name)


def _environment(tokens: deque[str]) -> str:
    name, rows = _argument(tokens), _spelled(tokens).strip().splitlines()
    _argument(tokens)  # The name again, after \end.
    if name in _BRACKETS:
        opening, closing = _BRACKETS[name]
        return opening + "; ".join(row.replace("&", ",").strip() for row in rows) + closing
    return "\n".join(rows).replace("&", " ")


def _script(text: str) -> str:
    text = text.strip()
    return text if re.fullmatch(r"[^\W_]+|.|-\d+", text) else f"({text})"


def _grouped(text: str) -> str:
    """In brackets, unless it is one term."""
    outside = text = text.strip()
    while (shorter := re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", outside)) != outside:
        outside = shorter
    return f"({text})" if re.search(r"[ +\-/]|^\d+[A-Za-z]", outside) else text
