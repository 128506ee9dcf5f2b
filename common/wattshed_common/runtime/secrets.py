"""Read secrets from the environment or from files.

Secrets are not passed as command-line flags, because any user of the machine can list a process's arguments.
"""

import os
from pathlib import Path

from wattshed_common.errors import InputError


def read_secret(variable: str, file: str | Path | None = None) -> str | None:
    """Return a secret, or ``None`` if it is not set.

    The sources, in order of priority, are ``file``, the environment variable ``variable``, and the file
    named by the variable ``variable`` + ``_FILE``.
    """
    if not file and os.environ.get(variable):
        return os.environ[variable]
    file = file or os.environ.get(f"{variable}_FILE")
    if not file:
        return None
    try:
        secret = Path(file).read_text("utf-8-sig").strip("\r\n")
    except OSError as error:
        raise InputError(f"{file}: cannot read this secret: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{file}: cannot read this secret: it is not UTF-8 text") from None
    if not secret:
        raise InputError(f"{file}: expected a secret, but the file is empty")
    return secret
