def pytest_ignore_collect(config):
    """What goes over the wire does not depend on the store."""
    return config.getoption("store") == "postgresql" or None
