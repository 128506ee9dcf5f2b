"""A broker's folder: the roll of credentials, and Mosquitto's two files, which are made from it."""

import fcntl
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import msgspec

from wattshed.io.enrolment.credentials import Credential, Holder, issue
from wattshed.io.enrolment.mosquitto_files import acl_file, password_file
from wattshed_common.errors import FormatVersionError, InputError

FORMAT_VERSION = 1
ROLL_FILE, PASSWORD_FILE, ACL_FILE = "credentials.json", "passwords", "acl"


class _Versioned(msgspec.Struct):
    format: int


class _Saved(_Versioned):
    credentials: list[Credential]


class CredentialStore:
    """Changes are made in memory, and reach the folder all together on ``save``."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_username = {each.holder.username: each for each in _read(folder)}

    @property
    def credentials(self) -> list[Credential]:
        return [self._by_username[name] for name in sorted(self._by_username)]

    def enrol(self, holder: Holder, now_s: int, replace: bool = False) -> str:
        """Give the new password."""
        if holder.username in self._by_username and not replace:
            raise InputError(f"{holder} already has a credential; --replace issues another and ends that one")
        self._by_username[holder.username], password = issue(holder, now_s)
        return password

    def revoke(self, holder: Holder) -> None:
        if self._by_username.pop(holder.username, None) is None:
            raise InputError(f"{holder} has no credential of its own in {self._folder}; --list shows who has")

    def gateways_for(self, sites: Sequence[str]) -> list[Holder]:
        wanted = set(sites)
        return [each.holder for each in self.credentials if not wanted.isdisjoint(each.holder.sites)]

    def save(self) -> None:
        credentials = self.credentials
        saved = msgspec.json.format(msgspec.json.encode(_Saved(FORMAT_VERSION, credentials)), indent=1)
        # The roll must exist before the other two. After that it goes last, so that a command which was
        # cut short can be run again, and a revoked password is never left working but unlisted.
        if not (self._folder / ROLL_FILE).exists():
            _replace(self._folder / ROLL_FILE, msgspec.json.encode(_Saved(FORMAT_VERSION, [])))
        _replace(self._folder / ACL_FILE, acl_file(credentials).encode())
        _replace(self._folder / PASSWORD_FILE, password_file(credentials).encode())
        _replace(self._folder / ROLL_FILE, saved + b"\n")


@contextmanager
def changing(folder: Path) -> Iterator[CredentialStore]:
    """The roll, saved if the block ends well. Others who would change it wait."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        roll = CredentialStore(folder)
        yield roll
        roll.save()
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read(folder: Path) -> list[Credential]:
    path = folder / ROLL_FILE
    if not path.exists():
        for name in (PASSWORD_FILE, ACL_FILE):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: will not overwrite this, since there is no {ROLL_FILE} beside it"
                )
        return []
    text = path.read_bytes()
    try:
        if (found := msgspec.json.decode(text, type=_Versioned).format) > FORMAT_VERSION:
            raise FormatVersionError(f"{path}: format {found} is from a later release of Wattshed; upgrade")
        return msgspec.json.decode(text, type=_Saved).credentials
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: damaged ({error}); restore it from a backup") from None


def _replace(path: Path, content: bytes) -> None:
    """Whole or not at all, and readable by whoever may read the folder, as the broker must."""
    folder = path.parent.stat()
    descriptor, scratch = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "wb") as file:
            os.fchmod(descriptor, folder.st_mode & 0o644)
            if os.geteuid() == 0:
                os.fchown(descriptor, folder.st_uid, folder.st_gid)
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        os.replace(scratch, path)
    finally:
        Path(scratch).unlink(missing_ok=True)
