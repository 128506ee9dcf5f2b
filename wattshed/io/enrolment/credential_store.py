"""Keep the MQTT credentials in a broker's folder.

``credentials.json`` is the master copy. Mosquitto's password and access control list (ACL) files are made
from it on every change.
"""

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
RECORD_FILE = "credentials.json"
PASSWORD_FILE = "passwords"
ACL_FILE = "acl"


class _FormatHeader(msgspec.Struct):
    format: int


class _RecordFile(_FormatHeader):
    credentials: list[Credential]


class CredentialStore:
    """The credentials in a folder. Changes are made in memory, and are written together by ``save``."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_username = {
            credential.holder.username: credential for credential in _read_credentials(folder)
        }

    @property
    def credentials(self) -> list[Credential]:
        return [self._by_username[name] for name in sorted(self._by_username)]

    def enrol(self, holder: Holder, now_s: int, replace: bool = False) -> str:
        """Issue a credential, and return its password. An existing one is replaced only with ``replace``."""
        if holder.username in self._by_username and not replace:
            raise InputError(f"{holder} already has a credential; --replace issues another and ends that one")
        self._by_username[holder.username], password = issue(holder, now_s)
        return password

    def revoke(self, holder: Holder) -> None:
        if self._by_username.pop(holder.username, None) is None:
            raise InputError(f"{holder} has no credential of its own in {self._folder}; --list shows who has")

    def gateways_for(self, sites: Sequence[str]) -> list[Holder]:
        """The gateways that may publish for any of these sites."""
        wanted = set(sites)
        return [
            credential.holder
            for credential in self.credentials
            if not wanted.isdisjoint(credential.holder.sites)
        ]

    def save(self) -> None:
        credentials = self.credentials
        saved = msgspec.json.format(msgspec.json.encode(_RecordFile(FORMAT_VERSION, credentials)), indent=1)
        # Mosquitto's files are never overwritten unless credentials.json is beside them, so it must exist
        # first. After that it is written last, so that an interrupted command can be run again, and a revoked
        # password is never left working but unlisted.
        if not (self._folder / RECORD_FILE).exists():
            _write_atomically(
                self._folder / RECORD_FILE, msgspec.json.encode(_RecordFile(FORMAT_VERSION, []))
            )
        _write_atomically(self._folder / ACL_FILE, acl_file(credentials).encode())
        _write_atomically(self._folder / PASSWORD_FILE, password_file(credentials).encode())
        _write_atomically(self._folder / RECORD_FILE, saved + b"\n")


@contextmanager
def locked_store(folder: Path) -> Iterator[CredentialStore]:
    """Lock the folder and yield its store, which is saved unless the block raises. Other writers wait."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        store = CredentialStore(folder)
        yield store
        store.save()
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read_credentials(folder: Path) -> list[Credential]:
    path = folder / RECORD_FILE
    if not path.exists():
        for name in (PASSWORD_FILE, ACL_FILE):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: will not overwrite this, since there is no {RECORD_FILE} beside it"
                )
        return []
    text = path.read_bytes()
    try:
        if (found := msgspec.json.decode(text, type=_FormatHeader).format) > FORMAT_VERSION:
            raise FormatVersionError(f"{path}: format {found} is from a later release of Wattshed; upgrade")
        return msgspec.json.decode(text, type=_RecordFile).credentials
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: damaged ({error}); restore it from a backup") from None


def _write_atomically(path: Path, content: bytes) -> None:
    """Replace a file whole or not at all. It gets the folder's permissions, so the broker can read it."""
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
