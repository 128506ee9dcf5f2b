"""From a path to the documents in it: decompress within limits, and decode."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from wattshed.io.options import ReadOptions
from wattshed.io.origin import Origin, UnrecognisedError, quoted
from wattshed.io.tables.rows import Rows, text_rows
from wattshed.io.tables.workbooks import workbook_rows

MIB = 2**20
#: For one file, as stored and with everything in it expanded.
MOST_BYTES = 2048 * MIB
#: Real meter data expands 5 to 150 times. A small file may expand further, up to the floor.
MOST_EXPANSION = 400
EXPANSION_FLOOR_BYTES = 32 * MIB
MOST_MEMBERS = 50_000
MOST_NESTING = 3
#: JSON takes many times its size in memory once parsed.
MOST_JSON_BYTES = 512 * MIB

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open,
}  # fmt: skip
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel workbook; save it as .xlsx or CSV",
    b"%PDF": "a PDF; download the data as CSV",
    b"PAR1": "a Parquet file; save it as CSV",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{"\]])')
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|xls[xm]|gz|bz2|xz|zip))+$", re.IGNORECASE)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Json:
    origin: Origin
    value: Any


def read_parts(
    path: Path | str, options: ReadOptions, read: Callable[[Rows | Json], list[Result]]
) -> list[Result]:
    """Read each document in a file. Notes and the like are passed over if something else in it is data."""
    results: list[Result] = []
    passed_over: list[UnrecognisedError] = []
    recognised = False
    origin = _origin(str(path), Path(path).name, options)
    data = file_bytes(Path(path), origin)
    for document in _Unpacker(origin, len(data)).documents(origin, data):
        try:
            if isinstance(document, UnrecognisedError):
                raise document
            results += read(document)
            recognised = True
        except UnrecognisedError as error:
            passed_over.append(error)
    if not recognised:
        raise passed_over[0] if passed_over else origin.error("it holds no data")
    for reason in passed_over[:5]:
        options.warn(f"passed over {reason}")
    if len(passed_over) > 5:
        origin.warn(f"passed over {len(passed_over) - 5} more parts")
    return results


def file_bytes(path: Path, origin: Origin, most_bytes: int | None = None) -> bytes:
    most_bytes = most_bytes or MOST_BYTES
    try:
        with path.open("rb") as file:
            data = None if path.stat().st_size > most_bytes else _read_up_to(file, most_bytes)
    except OSError as error:
        raise origin.error(error.strerror or str(error)) from None
    if data is None:
        raise origin.error(f"it is larger than the limit of {most_bytes // MIB:,} MiB; split it")
    return data


def _read_up_to(file: Any, most_bytes: int) -> bytes | None:
    held = io.BytesIO()
    while block := file.read(MIB):
        if held.write(block) and held.tell() > most_bytes:
            return None
    return held.getvalue()


def _origin(name: str, file_name: str, options: ReadOptions) -> Origin:
    return Origin(name, _EXTENSIONS.sub("", file_name), options)


class _Unpacker:
    """Opens nested archives against one allowance, so that nesting cannot multiply it."""

    def __init__(self, origin: Origin, stored_bytes: int) -> None:
        self._origin = origin
        self._bytes_left = min(MOST_BYTES, max(EXPANSION_FLOOR_BYTES, MOST_EXPANSION * stored_bytes))
        self._members_left = MOST_MEMBERS

    def documents(
        self, origin: Origin, data: bytes, depth: int = 0
    ) -> Iterator[Rows | Json | UnrecognisedError]:
        if depth > MOST_NESTING:
            raise origin.error(f"archives are nested beyond the limit of {MOST_NESTING}")
        opener = next((opener for magic, opener in _DECOMPRESSORS.items() if data.startswith(magic)), None)
        if opener:
            yield from self.documents(origin, self._expand(origin, opener, io.BytesIO(data)), depth + 1)
        elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip_documents(origin, data, depth)
        else:
            try:
                yield _text_document(origin, data)
            except UnrecognisedError as error:
                yield error

    def _zip_documents(
        self, origin: Origin, data: bytes, depth: int
    ) -> Iterator[Rows | Json | UnrecognisedError]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE as error:
            raise origin.error(f"the zip is damaged or cut short ({error})") from None
        members = archive.infolist()
        self._members_left -= len(members)
        if self._members_left < 0:
            raise origin.error(f"it holds more than the limit of {MOST_MEMBERS:,} files")
        declared_bytes = sum(member.file_size for member in members)
        if declared_bytes > self._bytes_left:
            raise self._too_large()
        if "xl/workbook.xml" in archive.namelist():
            self._bytes_left -= declared_bytes
            yield from workbook_rows(origin, data)
            return
        if {"mimetype", "content.xml"} <= set(archive.namelist()):
            raise origin.error("it is an OpenDocument file; save it as .xlsx or CSV")
        for member in sorted(members, key=lambda member: member.filename):
            name = PurePosixPath(member.filename).name
            if member.filename.endswith("/") or name.startswith("."):
                continue
            inner = _origin(f"{origin.name} ({quoted(member.filename)})", name, origin.options)
            if member.flag_bits & 1:
                raise inner.error("it is protected by a password; unzip it first")
            yield from self.documents(inner, self._expand(inner, archive.open, member), depth + 1)

    def _expand(self, origin: Origin, opener: Callable[..., Any], packed: object) -> bytes:
        try:
            with opener(packed) as file:
                data = _read_up_to(file, self._bytes_left)
        except _DAMAGE as error:
            raise origin.error(f"the archive is damaged or cut short ({error})") from None
        if data is None:
            raise self._too_large()
        self._bytes_left -= len(data)
        return data

    def _too_large(self) -> Exception:
        return self._origin.error(
            f"it expands beyond the limit ({MOST_EXPANSION} times its size, and {MOST_BYTES // MIB:,} MiB "
            "in all); if it is real data, unpack it first"
        )


def _text_document(origin: Origin, data: bytes) -> Rows | Json:
    for magic, what in _FOREIGN.items():
        if data.startswith(magic):
            raise origin.unrecognised(f"it is {what}")
    data = as_utf8(origin, data)
    if not data or data.isspace():
        raise origin.unrecognised("it is empty")
    if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise origin.unrecognised("it is a web page or XML, not a table; download the data as CSV")
    return Json(origin, _parse_json(origin, data)) if _JSON_START.match(data) else text_rows(origin, data)


def _parse_json(origin: Origin, data: bytes) -> Any:
    """One value; or several in a row, as in JSON Lines and saved pages of replies, as one list."""
    if len(data) > MOST_JSON_BYTES:
        raise origin.error(f"JSON is limited to {MOST_JSON_BYTES // MIB} MiB; split it")
    text, values, position = data.decode(), [], 0
    decoder, content = json.JSONDecoder(), re.compile(r"\S")
    try:
        while start := content.search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise origin.error(f"not valid JSON: {error.msg} at column {error.colno}", error.lineno) from None
    except (RecursionError, ValueError):
        raise origin.error("the JSON is nested too deeply, or holds an endless number") from None
    if len(values) == 1:
        return values[0]
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def as_utf8(origin: Origin, data: bytes) -> bytes:
    """Text in any usual encoding as valid UTF-8 with no byte-order mark."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    elif encoding := marked or origin.options.encoding or _unmarked_utf16(data[:400]):
        try:
            return data.decode(encoding).lstrip("\ufeff").encode()
        except LookupError:
            raise origin.error(f"--encoding: unknown encoding {quoted(encoding)}") from None
        except UnicodeError:
            raise origin.unrecognised(f"it is not valid {encoding} text; --encoding states another") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise origin.unrecognised("it is not text, a zip or an xlsx workbook")
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        origin.warn("the text is not UTF-8, and is taken as Windows-1252; --encoding states another", line)
        return data.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
    return data


_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
