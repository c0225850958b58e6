"""The token: given by the user, or generated once and kept for them alone."""

import contextlib
import os
import secrets
import time
from pathlib import Path

import platformdirs

from paretolab.common.errors import InputError

SHORTEST = 16
# Without the letters and digits that are mistaken for each other: 31 symbols, 4.95 bits each.
ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"
GROUPS = 7
GROUP_LENGTH = 4


def named_file() -> Path | None:
    """The token's file that the environment names, if it names one."""
    named = os.environ.get("PARETOLAB_TOKEN_FILE")
    return Path(named) if named else None


def token_path() -> Path:
    """Where this user's token is kept."""
    return named_file() or platformdirs.user_config_path("paretolab") / "token"


def checked(token: str) -> str:
    """The token without surrounding blanks. One that is too short is refused."""
    token = token.strip()
    if len(token) < SHORTEST:
        raise InputError(
            f"A token needs at least {SHORTEST} characters, and this one has {len(token)}. "
            "Use a longer one; a server that is given none generates its own."
        )
    return token


def _given(token: str | None) -> str | None:
    if token is not None:
        return token
    return os.environ.get("PARETOLAB_TOKEN") or None


def chosen(token: str | None, may_generate: bool = True) -> str:
    """This token, or else the environment's, or else the one that is kept for this user."""
    if (given := _given(token)) is not None:
        return checked(given)
    if not may_generate and not token_path().exists():
        raise InputError(
            "No token. Ask whoever started the lab for what `paretolab token` prints there, and "
            f"give it with --token, or save it as {token_path()}."
        )
    return kept_token()


def may_be_shown(token: str | None) -> bool:
    """Whether a server may print it. Whoever names a file for it runs a service with a log."""
    return _given(token) is not None or not named_file()


def generate() -> str:
    """A new random token, in groups that are easy to read out."""
    groups = ("".join(secrets.choice(ALPHABET) for _ in range(GROUP_LENGTH)) for _ in range(GROUPS))
    return "-".join(groups)


def kept_token() -> str:
    """This user's token, which is generated on first use."""
    path = token_path()
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with contextlib.suppress(FileExistsError):
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                file.write(generate() + "\n")
        for _ in range(20):  # another process may have created the file and be about to fill it
            if token := path.read_text(encoding="utf-8-sig", errors="replace").strip():
                break
            time.sleep(0.05)
    except OSError as error:
        raise InputError(
            f"Cannot keep a token in {path} ({error.strerror}). Set PARETOLAB_TOKEN instead."
        ) from None
    if len(token) < SHORTEST:
        raise InputError(f"{path} holds no usable token. Delete it, and a new one is generated.")
    return token
