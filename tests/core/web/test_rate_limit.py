from types import SimpleNamespace

from asdp.core.web import rate_limit


def test_each_caller_has_its_own_limit_which_renews_whatever_the_system_clock_shows(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr(rate_limit, "time", SimpleNamespace(monotonic=lambda: now[0]))
    limiter = rate_limit.RateLimiter("calls", per_minute=2)
    assert [limiter.allow(caller) for caller in "aaab"] == [True, True, False, True]
    now[0] += 59
    assert not limiter.allow("a")
    now[0] += 1
    assert limiter.allow("a")
