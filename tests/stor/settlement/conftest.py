from contextlib import ExitStack

import pytest

from asdp import app


@pytest.fixture
def open_node(settings, migrated):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(app.open_platform_database(settings, sandbox=True))[0]
