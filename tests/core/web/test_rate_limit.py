import sys
from concurrent.futures import ThreadPoolExecutor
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


def test_threads_together_get_exactly_the_limit():
    limiter = rate_limit.RateLimiter("calls", per_minute=1)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(8) as threads:
            allowed = threads.map(lambda _: sum(limiter.allow(str(caller)) for caller in range(1000)), range(8))
            assert sum(allowed) == 1000
    finally:
        sys.setswitchinterval(interval)
