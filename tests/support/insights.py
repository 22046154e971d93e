"""Call the Insights API as its clients do, with no login."""

from tests.support.platform import ok


def call(platform, path, *, headers=None, **query):
    """`start` and `end` stand for `from` and `to`."""
    names = {"start": "from", "end": "to"}
    query = {names.get(name, name): value for name, value in query.items()}
    return platform.request("GET", f"/bmrs/api/v1/{path}", params=query, headers=headers)


def rows(platform, dataset, *fields, **query):
    """Return a dataset's rows, or only some of their fields."""
    body = ok(call(platform, f"datasets/{dataset}", **query))
    found = body if dataset.endswith("/stream") else body["data"]
    if len(fields) == 1:
        return [row[fields[0]] for row in found]
    return [tuple(row[name] for name in fields) for row in found] if fields else found
