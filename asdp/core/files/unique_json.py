"""Parse JSON that people give, in which a field may not appear twice."""

import json
from collections import Counter
from typing import Any

from asdp.core.errors import Invalid


def loads(content: str | bytes, **options: Any) -> object:
    """Parse as `json.loads` does, but raise `Invalid` where that would silently keep the last of two fields."""
    return json.loads(content, object_pairs_hook=_without_repeats, **options)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(fields := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise Invalid(f"{name[:100].encode(errors='replace').decode()}: a field may be given only once")
    return fields
