import pytest

from tests.support.receivers import Webhook


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def webhook():
    with Webhook() as receiver:
        yield receiver
