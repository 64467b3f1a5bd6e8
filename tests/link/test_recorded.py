"""Generated links give the stages, notes and counts that were recorded from the first release.

`python -m tests.link.test_recorded` records them anew. Do that only for a change that is listed in `CORRECTIONS`.
"""

import json

import numpy as np
import pytest

import linksim as ls
from tests.link.generated import record_of
from tests.support import ROOT

FIXTURE = ROOT / "tests" / "fixtures" / "recorded-links.json"
RECORDED = json.loads(FIXTURE.read_text())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("number", RECORDED)
def test_a_generated_link_is_completed_and_counted_as_recorded(number):
    assert record_of(int(number)) == RECORDED[number]


def test_explain_names_the_rule_behind_each_added_block(capsys):
    def late(signal, *, taps):
        return 2 * np.append(np.zeros(3), signal)[: len(signal)]

    receivers = {"mlse": ls.MLSE(), "blind": ls.Linear(5, "cma"), "own": late}
    ls.Link(ls.PSK(4) >> ls.Pulse("gaussian", bandwidth_time=0.3), receivers=receivers).explain(ebn0_db=25)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "matched_filter added by the rule 'undo': it undoes pulse" in lines
    assert "resolve added by the rule 'resolve': a blind block leaves delay and rotation unknown" in lines
    assert any(line.startswith("whitening_filter added by the rule 'whiten'") and "mlse" in line for line in lines)
    assert any(line.startswith("late listed; taken for an equalizer") and "measured delay 3" in line for line in lines)


if __name__ == "__main__":
    lines = (f"{json.dumps(number)}: {json.dumps(record_of(int(number)))}" for number in RECORDED)
    FIXTURE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
