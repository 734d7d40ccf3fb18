"""The token without which no Ray that we start serves anybody, whatever the environment says."""

import os
import secrets
from pathlib import Path

from pipeline.errors import UsageError, describe

DEFAULT_TOKEN_FILE = "~/.ray/auth_token"
TOKEN_PLACES = f"RAY_AUTH_TOKEN, the file that RAY_AUTH_TOKEN_PATH names, or {DEFAULT_TOKEN_FILE}"


def use_token_of_this_run() -> None:
    """Make a token, unless RAY_AUTH_TOKEN has one. Ray would write it to the home folder."""
    _require(_token_in_variable() or secrets.token_hex(32))


def use_shared_token() -> None:
    """Take the token that the user gave to all nodes, from the places where Ray looks for one."""
    token = _token_in_variable() or _token_in_file()
    if not token:
        raise UsageError(
            "a node listens on the network, so it needs a secret; give every node and the command "
            f"the same token in {TOKEN_PLACES}. Make one with: openssl rand -hex 32"
        )
    _require(token)


def _require(token: str) -> None:
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=token)


def _token_in_variable() -> str:
    return os.environ.get("RAY_AUTH_TOKEN", "").strip()


def _token_in_file() -> str:
    named_file = os.environ.get("RAY_AUTH_TOKEN_PATH")
    try:
        return Path(named_file or DEFAULT_TOKEN_FILE).expanduser().read_text().strip()
    except (OSError, UnicodeError) as error:
        if named_file:
            raise UsageError(f"cannot read RAY_AUTH_TOKEN_PATH: {describe(error)}") from None
        return ""
