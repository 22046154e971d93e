"""Make a dispatch unique identifier (DUI). The conformance run imports this, so it must need no database."""

import secrets


def new_dui() -> str:
    return "DIS" + secrets.token_hex(7)
