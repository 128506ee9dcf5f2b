"""A fitted fleet on disk: gzipped MessagePack, under a header that names the format and its version."""

import gzip
import zlib
from pathlib import Path

import msgspec

from wattshed_common.errors import FormatVersionError, InputError
from wattshed_models.core.state import restore, save
from wattshed_models.synthesis.synthesiser import FleetModel

FORMAT = 1
_KIND = "wattshed synthesis model"


class _Saved(msgspec.Struct):
    kind: str
    format: int
    model: msgspec.Raw


def save_model(model: FleetModel, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(save(_Saved(_KIND, FORMAT, msgspec.Raw(save(model)))), 3, mtime=0))


def load_model(path: Path) -> FleetModel:
    try:
        saved = restore(_Saved, gzip.decompress(path.read_bytes()))
        if saved.kind != _KIND:
            raise ValueError(saved.kind)
        if saved.format > FORMAT:
            raise FormatVersionError(
                f"{path} has format {saved.format}, and this release reads {FORMAT}; upgrade it"
            )
        return restore(FleetModel, bytes(saved.model))
    except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError, ValueError, TypeError):
        raise InputError(
            f"{path}: not a model from `wattshed synth --save-model`, or a damaged one"
        ) from None
