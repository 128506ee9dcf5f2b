"""The settings file of the OpenADR client.

OpenADR calls the client a virtual end node (VEN), and the utility's server a virtual top node (VTN). SIMPLE,
LOAD_DISPATCH and ELECTRICITY_PRICE are its names for kinds of signal. Firm flexibility is the part of the
sites' offers that can be promised, allowing for sites that fail to deliver.
"""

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
    """The keys of the TOML file given with ``--openadr``."""

    #: The server's address, up to and including ``/OpenADR2/Simple/2.0b``.
    url: str
    name: Name
    #: The group of sites that responds to events. The default is the whole fleet.
    group: Name | None = None
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    #: If this is set, only messages signed by the certificate with this fingerprint are accepted.
    vtn_fingerprint: str | None = None
    #: The share of the firm flexibility that SIMPLE levels 1, 2 and 3 call for.
    simple_levels: tuple[Fraction, Fraction, Fraction] = (0.4, 0.7, 1.0)
    #: Whether a positive LOAD_DISPATCH delta raises or lowers import. Programmes differ on this.
    positive_delta: Literal["raise", "lower"] = "raise"
    #: The payment rate and priority of the dispatch events that are created.
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0.0
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] = 0
    #: The name of the price feed that ELECTRICITY_PRICE signals go to. A tariff names it to use those prices.
    price_feed: Name = "openadr"
    #: The price that replaces cancelled prices. Without it, the VEN opts out of price signals.
    usual_price_per_kwh: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] | None = None


def read_ven_settings(path: Path) -> VenSettings:
    """Read and check the file. Certificate paths are relative to its folder, and unused with plain HTTP."""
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
