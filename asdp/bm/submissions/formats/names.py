"""The names of submission and notification files, such as TR_AGT___0021.SBM."""

import re

WIDTH = 9
LAST_SEQUENCE = 9999

_WIDTHS = (WIDTH - 1, WIDTH, WIDTH + 1)
"""The specification's table says nine, its examples have eight, and its pattern has ten."""
_SUBMISSION = re.compile(r"([A-Z0-9_-]{8,10})([0-9]{4})\.SBM", re.ASCII | re.IGNORECASE)


def padded(agent: str) -> str:
    return agent.upper().ljust(WIDTH, "_")


def submission_name(agent: str, sequence: int) -> str:
    return f"{padded(agent)}{sequence:04}.SBM"


def sequence_of(name: str, agent: str) -> int:
    """A ValueError says why this is not a name for one of the agent's submissions."""
    match = _SUBMISSION.fullmatch(name)
    if not match or match[1].upper() not in (agent.upper().ljust(width, "_") for width in _WIDTHS):
        raise ValueError(
            f"The file is named {name[:40]!r}. It must be {padded(agent)}, a sequence number of 4 digits, and .SBM"
        )
    return int(match[2])


def agent_of(name: str) -> str | None:
    """Where there is no login to go by. An agent's own trailing underscores cannot be told from padding."""
    match = _SUBMISSION.fullmatch(name)
    agent = match[1].rstrip("_").upper() if match else ""
    return agent if 0 < len(agent) <= WIDTH else None


def notice_name(sent: str, extension: str) -> str:
    """In upper case. Only .SBM is taken off, so that a misnamed file's notices replace no other's."""
    name = sent.upper()
    return f"{name.removesuffix('.SBM') if '.' in name else f'{name}.MISNAMED'}.{extension}"


def successor(sequence: int) -> int:
    """The first file follows 0, and 0001 follows 9999."""
    return sequence % LAST_SEQUENCE + 1
