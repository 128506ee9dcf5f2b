"""Save and load a fitted model: gzipped MessagePack, under a header that names the format's version."""

import gzip
import zlib
from pathlib import Path

import msgspec

from wattshed_common.errors import FormatVersionError, InputError
from wattshed_models.core.state import restore, save
from wattshed_models.synthesis.synthesiser import FleetModel

FORMAT = 1
_KIND = "wattshed synthesis model"


class _ModelFile(msgspec.Struct):
    kind: str
    format: int
    #: Left undecoded until the header has been checked.
    model: msgspec.Raw


def save_model(model: FleetModel, path: Path) -> None:
    """Write the model. The same model always gives the same bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    packed = save(_ModelFile(kind=_KIND, format=FORMAT, model=msgspec.Raw(save(model))))
    path.write_bytes(gzip.compress(packed, compresslevel=3, mtime=0))


def load_model(path: Path) -> FleetModel:
    """Read a file from ``save_model``. Any other file, or one from a later release, is refused."""
    try:
        saved = restore(_ModelFile, gzip.decompress(path.read_bytes()))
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
