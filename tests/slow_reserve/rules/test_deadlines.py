"""By when a default can be mended."""

import pytest

from asdp.slow_reserve.rules.deadlines import find_remedy
from asdp.slow_reserve.rules.results import Code

START = 1_781_089_200


@pytest.mark.parametrize(
    ("code", "is_bm", "minutes_before", "clause"),
    [
        (Code.ADEC, False, 60, "6.3"),
        (Code.VOL, False, 60, "6.3"),
        (Code.DATA, False, 60, "20.2"),
        (Code.COVR, False, 30, "20.2"),
        (Code.MZT, False, 60, "6.3"),
        (Code.SPLT, None, 60, "25.4"),
        (Code.ADEC, None, 60, "6.3"),
        (Code.VOL, True, 60, "5.3.1"),
        (Code.DATA, True, 60, "5.3.1"),
        (Code.AVAL, True, 0, "5.3.2"),
        (Code.COVR, True, 0, "5.3.2"),
        (Code.RESP, True, 0, "5.3.2"),
    ],
)
def test_the_last_deadline_is_itself_in_time(code, is_bm, minutes_before, clause):
    deadline = START - minutes_before * 60
    remedy = find_remedy(code, START, deadline, is_bm=is_bm)
    assert remedy.deadline == deadline
    assert clause in remedy.clause
    assert not remedy.has_passed(deadline)
    assert find_remedy(code, START, deadline + 1, is_bm=is_bm).has_passed(deadline + 1)


def test_after_gate_closure_only_a_bm_units_limits_can_make_room():
    before, after = (find_remedy(Code.AVAL, START, START - seconds, is_bm=True) for seconds in (3600, 3599))
    assert (before.deadline, after.deadline) == (START - 3600, START)
    assert "the PN can no longer change" in after.action
