"""The VEN's settings file."""

import ssl
import tomllib
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Fraction, Name, Settings

_FILES = ("cert_file", "key_file", "ca_file")


class VenSettings(Settings, frozen=True):
    #: Up to and including ``/OpenADR2/Simple/2.0b``.
    url: str
    name: Name
    #: The part of the fleet that answers. Unset: all of it.
    group: Name | None = None
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    #: With it, only messages signed by that certificate are heeded.
    vtn_fingerprint: str | None = None
    #: The share of the firm flexibility that SIMPLE levels 1, 2 and 3 call for.
    simple_levels: tuple[Fraction, Fraction, Fraction] = (0.4, 0.7, 1.0)
    #: Programmes differ on the sign of a LOAD_DISPATCH delta.
    positive_delta: Literal["raise", "lower"] = "raise"
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0.0
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] = 0
    #: The feed that ELECTRICITY_PRICE signals go to, for tariffs to name.
    price_feed: Name = "openadr"
    #: What takes the place of prices that are cancelled. Unset: price signals are opted out of.
    usual_price_per_kwh: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] | None = None


def read_ven_settings(path: Path) -> VenSettings:
    try:
        settings = msgspec.convert(tomllib.loads(path.read_text("utf-8-sig")), VenSettings)
        address = urlsplit(settings.url)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}") from None
    if address.scheme not in ("http", "https") or not address.hostname:
        raise InputError(f"{path}: url: expected an address such as https://vtn.example/OpenADR2/Simple/2.0b")
    if address.scheme == "http":
        if address.hostname not in ("localhost", "127.0.0.1", "::1"):
            raise InputError(f"{path}: url: a VTN moves real power, so beyond this machine it needs https")
        return msgspec.structs.replace(settings, **dict.fromkeys(_FILES))
    if missing := [name for name in _FILES if not getattr(settings, name)]:
        raise InputError(f"{path}: https needs {', '.join(missing)}")
    files = {name: str(path.parent / getattr(settings, name)) for name in _FILES}
    try:
        context = ssl.create_default_context(cafile=files["ca_file"])
        context.load_cert_chain(files["cert_file"], files["key_file"], password="")
    except OSError as error:
        raise InputError(f"{path}: cannot use the certificate files as unencrypted PEM: {error}") from None
    return msgspec.structs.replace(settings, **files)
