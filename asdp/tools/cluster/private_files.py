"""Files that only their owner may read."""

import secrets
from pathlib import Path


def write(path: Path, text: str) -> Path:
    """Whole or not at all."""
    draft = path.with_name(f"{path.name}.new")
    draft.touch(mode=0o600)
    draft.write_text(text)
    return draft.replace(path)


def secret(path: Path) -> str:
    """Made the first time, and the same from then on. It needs no quoting in a URL."""
    if not path.exists():
        write(path, secrets.token_hex(24))
    return path.read_text().strip()
