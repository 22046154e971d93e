"""The identifier of a dispatch."""

import secrets


def new_dui() -> str:
    return "DIS" + secrets.token_hex(7)
