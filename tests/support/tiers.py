"""Sort the tests into tiers, and choose those that run again on PostgreSQL. pyproject.toml describes each marker."""

_FIXTURES = {
    "packaging": set(),
    "stacks": set(),
    "browser": {"browser"},
    "cluster": {"postgres", "redis", "postgresql_server", "empty_store", "cluster_programs"},
    "slow": set(),
    "integration": {"settings", "provider", "asdp_server"},
}
"""A test is in the first tier whose marker it has, or one of whose fixtures it uses. The rest are unit tests."""


def tier_of(test):
    for tier, fixtures in _FIXTURES.items():
        if test.get_closest_marker(tier) or not fixtures.isdisjoint(test.fixturenames):
            return tier
    return "unit"


def runs_on_postgresql(test):
    """Return True if the test has a store, and its outcome could depend on which database that is."""
    if "settings" not in test.fixturenames:
        return False
    if test.get_closest_marker("both_stores"):
        return True
    return tier_of(test) not in ("browser", "stacks") and not test.get_closest_marker("one_store")
