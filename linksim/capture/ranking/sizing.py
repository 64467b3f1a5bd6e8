"""The sizes and the decision delay of each least-squares equalizer, from the training part alone."""

import numpy as np

from equalizers.fitting import fit_terms
from equalizers.terms import Terms
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.validation import Sizes, Validation, best_sizes, ladder
from linksim.modem.information import nearest_labels

_MOST_ROWS = 1 << 15
_MOST_BEFORE, _MOST_AFTER = 256, 128  # Samples around the cursor.
_MOST_FEEDBACK = 64
_SYMBOLS_PER_TAP = 8
_SPANS = (0, 1, 3, 5, 7, 9, 15, 21)
# The most samples that the orders from 2 on may span. A complex series has more terms for the same span.
_REAL_SPANS, _COMPLEX_SPANS, _POLYNOMIAL_SPANS = (21, 9), (5, 7), (15, 15, 15, 15, 7, 7)


def terms_of(sizes: Sizes, parts: Parts, cross_terms: bool = True) -> Terms:
    """`sizes` has the samples `before` and `after` the cursor, `feedback`, and the span of each higher order."""
    spans = _spans(sizes)
    half = max(spans, default=0) // 2
    before, after = max(sizes["before"], half), max(sizes["after"], half)
    while spans and not spans[-1]:
        spans.pop()
    lengths = (before + 1 + after, *spans)
    return Terms(lengths, np.iscomplexobj(parts.samples), cross_terms, parts.samples_per_symbol, after)


def _spans(sizes: Sizes) -> list[int]:
    return [size for name, size in sizes.items() if name.startswith("order")]


class Sizer:
    """Searches among the parts of the largest equalizer that the training allows."""

    def __init__(self, parts: Parts, cross_terms: bool = True, near: Sizes | None = None) -> None:
        """With `near`, it only serves `nonlinear` from those sizes, which is quicker."""
        self._parts, self._cross_terms = parts, cross_terms
        stride, is_complex = parts.samples_per_symbol, np.iscomplexobj(parts.samples)
        halving = 2 if is_complex else 1  # Complex arithmetic takes four times as long.
        count = min(parts.training, _MOST_ROWS // halving)
        # A filter that spans much of a repeating pattern would see the wanted symbol, or its neighbours, again.
        taps = min(count // _SYMBOLS_PER_TAP, (parts.period or count) * stride // 4)
        spans = (_COMPLEX_SPANS if is_complex else _REAL_SPANS) if cross_terms else _POLYNOMIAL_SPANS
        widest = min(max(taps // 2, 1), _widest_span(parts))
        self._most = {
            "before": min(_MOST_BEFORE // halving, taps),
            "after": min(_MOST_AFTER // halving, taps, parts.guard * stride),
            "feedback": min(_MOST_FEEDBACK, max(taps // stride, 1)) if parts.modulator else 0,
            **{f"order {order}": min(span, widest - 1 | 1) for order, span in enumerate(spans, 2)},
        }
        self._most |= {name: min(self._most[name], _farthest(size)) for name, size in (near or {}).items()}
        self._terms = terms_of(self._most, parts, cross_terms)
        inside = self._terms.inside(parts.training * stride)
        first = max(inside.start, self._most["feedback"], inside.stop - count)
        self._rows = range(first, inside.stop)
        self._validation = Validation(self._terms_at, parts.symbols, self._rows, parts.period)
        self._spanned: dict[int, np.ndarray] = {}

    def _terms_at(self, first: int, end: int) -> np.ndarray:
        past = [self._parts.symbols[first - age : end - age] for age in range(1, self._most["feedback"] + 1)]
        return np.vstack([self._terms.around(self._parts.samples, range(first, end)), *past]).T

    def _within(self, span: int) -> np.ndarray:
        """Which terms use only the `span` samples around the cursor. Those are not 0 if all other samples are."""
        if span not in self._spanned:
            ages = np.arange(self._terms.lengths[0])[::-1] - self._terms.lead
            samples = (2 * np.abs(ages) < span).astype(self._parts.samples.dtype)
            self._spanned[span] = self._terms.build(samples, 1)[:, 0] != 0
        return self._spanned[span]

    def _score(self, sizes: Sizes) -> float:
        own, orders = terms_of(sizes, self._parts, self._cross_terms), self._terms.orders
        is_kept = orders == 0
        is_kept[self._terms.lead - own.lead :][: own.lengths[0]] = True
        for order, span in enumerate(_spans(sizes), 2):
            is_kept |= (orders == order) & self._within(span)
        kept = np.append(np.flatnonzero(is_kept), self._terms.count + np.arange(sizes["feedback"]))
        return self._validation.score(kept) if 3 * len(kept) < len(self._rows) else np.inf

    def linear(self, most_feedback: int = 0) -> Sizes:
        """With `most_feedback`, it has at least one feedback tap."""
        choices = self._choices(most_feedback)
        start = {name: min(self._most[name], 8 * self._parts.samples_per_symbol) for name in ("before", "after")}
        return best_sizes(self._score, start | {"feedback": min(most_feedback, 1)}, choices)

    def nonlinear(self, linear: Sizes) -> Sizes:
        """It begins from the sizes of a `linear` one, and has at least one higher term."""
        orders = {name: most for name, most in self._most.items() if name.startswith("order")}
        spans = {name: [span for span in _SPANS if span <= most] for name, most in orders.items()}

        def score(sizes: Sizes) -> float:
            return self._score(sizes) if any(_spans(sizes)) else np.inf

        start = linear | dict.fromkeys(spans, 0) | {"order 3": 1}
        near = {
            name: [size for size in sizes if linear[name] // 2 <= size <= _farthest(linear[name])]
            for name, sizes in self._choices(linear["feedback"]).items()
        }
        return best_sizes(score, start, spans | near)

    def with_feedback(self) -> Sizes:
        """A DFE. Errors propagate further through many taps, so fewer are taken if their real decisions are better."""
        best = self.linear(_MOST_FEEDBACK)
        fewest = self._symbol_errors(best)
        for most in (4, 1):
            if fewest > 10 and most < best["feedback"]:
                errors = self._symbol_errors(sizes := self.linear(most))
                if errors < fewest - 2 * fewest**0.5:
                    best, fewest = sizes, errors
        return best

    def _choices(self, most_feedback: int) -> dict[str, list[int]]:
        feedback = ladder(1, min(most_feedback, self._most["feedback"])) if most_feedback else [0]
        return {
            "after": ladder(0, self._most["after"]),
            "feedback": feedback,
            "before": ladder(0, self._most["before"]),
        }

    def _symbol_errors(self, sizes: Sizes) -> int:
        """On the last third of the rows, after a fit to the others."""
        parts, stride, cut = self._parts, self._parts.samples_per_symbol, len(self._rows) * 2 // 3
        samples = parts.samples[: parts.training * stride]
        fit = fit_terms(terms_of(sizes, parts), samples, parts.symbols, sizes["feedback"], self._rows[:cut])
        tested = slice(self._rows[cut], self._rows.stop)
        decided = nearest_labels(fit.estimates(samples, parts.modulator.points)[tested], parts.modulator)
        return int(np.sum(decided != nearest_labels(parts.symbols[tested], parts.modulator)))


def _farthest(size: int) -> int:
    """Without the distortion, weaker echoes are worth their taps; but few sizes move far."""
    return 2 * size + 8


def _widest_span(parts: Parts) -> int:
    """A product of two bits of a PRBS predicts a third, so the higher orders must span less than its register."""
    if not parts.prbs_order:
        return _MOST_BEFORE
    return max(parts.prbs_order // parts.modulator.bits_per_symbol - 3, 1) * parts.samples_per_symbol
