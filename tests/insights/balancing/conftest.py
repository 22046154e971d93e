import pytest

from tests.support import published_day, stores


@pytest.fixture(scope="module")
def morning(_server, _migrated_store, tmp_path_factory):
    """A platform that has played `published_day`. A file's tests share it, so they must only read."""
    with (
        stores.new_store(tmp_path_factory.mktemp("morning") / "store", _server, like=_migrated_store) as store,
        published_day.played(store) as platform,
    ):
        yield platform
