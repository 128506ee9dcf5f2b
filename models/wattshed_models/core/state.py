"""How a model's state is saved: as MessagePack of typed fields, and never by pickle.

An online model is a mutable ``State`` whose fields are all that it remembers. A field may be
anything that msgspec can decode, a numpy array or an ``array.array``.

Fields are saved by name. So that older snapshots still open, a new field needs a default, and a
renamed field keeps its saved name with ``msgspec.field(name="old_name")``.
"""

from array import array
from functools import cache, lru_cache
from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
T = TypeVar("T")


class State(msgspec.Struct, dict=True, eq=False):
    """Base of every online model. Attributes other than its fields are caches, and are not saved.

    >>> class PeakDemand(State):
    ...     peak_kw: float = 0.0
    >>> restore(PeakDemand, save(PeakDemand(peak_kw=4.2))).peak_kw
    4.2
    """


@lru_cache(maxsize=4096)
def interned(value: T) -> T:
    """The one shared copy of an immutable value that many sites hold, such as their channel names.

    Sharing saves memory, and keeps the value in the processor's cache from one site to the next.
    """
    return value


def _encode_array(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, array):
        return value.typecode, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot save a {type(value).__name__}")


def _decode_array(field_type: Any, encoded: Any) -> object:
    if (get_origin(field_type) or field_type) is array:
        typecode, raw = encoded
        return array(typecode, raw)
    dtype, shape, raw = encoded
    return np.frombuffer(raw, dtype).reshape(shape).copy()


#: Encode a state, or any other msgspec value, as bytes.
save = msgspec.msgpack.Encoder(enc_hook=_encode_array).encode


@cache
def _decoder(state_type: type) -> msgspec.msgpack.Decoder:
    return msgspec.msgpack.Decoder(state_type, dec_hook=_decode_array)


def restore(kind: type[T], saved: bytes | msgspec.Raw) -> T:
    """Decode what ``save`` wrote, as a value of the type ``kind``."""
    return _decoder(kind).decode(saved)  # type: ignore[arg-type]
