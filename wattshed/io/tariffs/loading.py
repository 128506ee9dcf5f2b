"""Find a tariff by its built-in name, or read it from a TOML or Consumer Data Right plan file."""

import codecs
import gzip
import json
import tomllib
import zlib
from collections.abc import Iterable
from pathlib import Path

import msgspec

from wattshed.io.tariffs.cdr import tariff_from_plan
from wattshed_common.errors import InputError
from wattshed_common.messages.tariff import Tariff
from wattshed_models.tariffs import BUILTIN_TARIFFS

_GZIP_SIGNATURE = b"\x1f\x8b"


def load_tariff(name_or_path: str | Path) -> Tariff:
    """The built-in tariff of this name, or else the one in this file. JSON is read as a retailer's plan."""
    if isinstance(name_or_path, str) and name_or_path.strip().lower() in BUILTIN_TARIFFS:
        return BUILTIN_TARIFFS[name_or_path.strip().lower()]
    path = Path(name_or_path)
    if not path.exists() or path.is_dir():
        raise InputError(f"tariff {str(path)!r} is neither a file nor one of {', '.join(BUILTIN_TARIFFS)}")
    try:
        text = _decoded_text(path.read_bytes())
        if not text.strip():
            raise InputError("the file is empty")
        if text.lstrip().startswith("{"):
            return tariff_from_plan(json.loads(text))
        return msgspec.convert({"name": path.name.split(".")[0], **tomllib.loads(text)}, Tariff)
    except (
        ValueError,
        msgspec.ValidationError,
        EOFError,
        gzip.BadGzipFile,
        zlib.error,
        RecursionError,
    ) as error:
        raise InputError(f"{path}: not a usable tariff: {error}") from None


def load_tariffs(names_or_paths: Iterable[str]) -> list[Tariff]:
    """Load each distinct tariff once. If two share a name, the later is named by its argument instead."""
    tariffs: dict[str, Tariff] = {}
    for given in names_or_paths:
        tariff = load_tariff(given)
        if tariffs.setdefault(tariff.name, tariff) != tariff:
            tariffs[given] = msgspec.structs.replace(tariff, name=given)
    return list(tariffs.values())


def _decoded_text(raw: bytes) -> str:
    """The text of a file that may be gzipped, in UTF-16, UTF-8 or Windows-1252, with any line ends."""
    if raw.startswith(_GZIP_SIGNATURE):
        raw = gzip.decompress(raw)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252")
    return text.replace("\r\n", "\n").replace("\r", "\n")
