"""Call every route in Elexon's OpenAPI description of Insights, and validate each reply against its schema.

    python -m tests.insights.compare OPENAPI.json.gz

Elexon's schemas require no field, so here every field is required. It exits 1 if a reply is invalid or has no rows, if
its CSV has other columns or another number of rows, or if a route that is listed as having no data answers.
"""

import csv
import gzip
import json
import re
import sys
import tempfile
from pathlib import Path

from openapi_schema_validator import OAS30Validator, oas30_format_checker

from asdp.core.settings import Settings
from tests.support import published_day
from tests.support.xml import DAY, at, z

WITHOUT_DATA = re.compile(r"/balancing/settlement/(messages|default-notices)")
_START, _END = z(at("12:00", -1)), z(at("08:40"))
_REQUIRED = {
    "settlementDate": [DAY],
    "settlementPeriod": [published_day.PERIOD],
    "bidOffer": ["bid", "offer"],
    "bmUnit": ["T_GAS-1", "BATT-1"],  # The second has no Elexon id, lead party or fuel.
    "dataset": ["PN", "QPN", "MELS", "MILS"],
    "snapshotAt": [_END],
    "acceptanceNumber": [1],
    "count": [3],
}
_RANGE = {
    **dict.fromkeys(("from", "publishDateTimeFrom", "measurementDateTimeFrom"), (_START,)),
    **dict.fromkeys(("to", "publishDateTimeTo", "measurementDateTimeTo"), (_END,)),
}


def load(path):
    """Return the description, with every field of every schema made required."""
    description = json.loads(gzip.decompress(path.read_bytes()))
    for schema in description["components"]["schemas"].values():
        schema["required"] = list(schema["properties"])
    return description


def list_requests(template, operation):
    """Return a path and query for each combination of the values that the route is tried with."""
    combinations = [{}]
    for parameter in operation.get("parameters", ()):
        name = parameter["name"]
        if values := _RANGE.get(name) or (parameter.get("required") and _REQUIRED[name]):
            combinations = [given | {name: value} for given in combinations for value in values]
    return [
        (template.format(**given), {name: value for name, value in given.items() if f"{{{name}}}" not in template})
        for given in combinations
    ]


def rows_of(body):
    return body if isinstance(body, list) else body.get("data", [body])


def column_names(row):
    return [name for key, value in row.items() for name in (column_names(value) if isinstance(value, dict) else [key])]


def find_faults(platform, description, template):
    """Yield what is wrong with a route's replies."""
    operation = description["paths"][template]["get"]
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    validator = OAS30Validator(schema | {"components": description["components"]}, format_checker=oas30_format_checker)
    has_csv = any(parameter["name"] == "format" for parameter in operation.get("parameters", ()))
    for path, query in list_requests(template, operation):
        reply = platform.request("GET", f"/bmrs/api/v1{path}", params=query)
        if reply.status_code != (404 if WITHOUT_DATA.match(template) else 200):
            yield f"{reply.url} gave {reply.status_code}: {reply.text[:200]}"
        elif reply.ok:
            yield from sorted({_describe(error) for error in validator.iter_errors(reply.json())})
            if not (rows := rows_of(reply.json())):
                yield f"{reply.url} has no rows"
            elif has_csv:
                text = platform.request("GET", f"/bmrs/api/v1{path}", params=query | {"format": "csv"}).text
                header, *lines = csv.reader(text.splitlines(keepends=True))
                if (len(header), len(lines)) != (len(column_names(rows[0])), len(rows)):
                    yield f"{reply.url} has other rows or columns as CSV: {header}"


def _describe(error):
    field = ".".join(part for part in error.absolute_path if isinstance(part, str))
    return f"{field}: {error.message[:200]}"


def main(path):
    description = load(path)
    with tempfile.TemporaryDirectory() as folder, published_day.played(Settings.scratch(Path(folder))) as platform:
        faults = {route: list(find_faults(platform, description, route)) for route in description["paths"]}
    for route, found in faults.items():
        for fault in found:
            print(f"{route}: {fault}")
    served = [route for route in faults if not WITHOUT_DATA.match(route)]
    valid = sum(not faults[route] for route in served)
    print(f"{valid} of {len(served)} routes gave valid rows. The other {len(faults) - len(served)} have no data")
    return any(faults.values())


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
