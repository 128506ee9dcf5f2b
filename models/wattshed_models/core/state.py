"""How a model's state is saved: MessagePack of typed fields, never pickle.

An online model is a mutable ``State`` whose fields are all it remembers. A field may be anything
msgspec can decode, a numpy array or an ``array.array``. A field added later needs a default, so
that older snapshots still open.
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
    """Base of every online model. Attributes outside the fields are caches and are not saved."""


@lru_cache(maxsize=4096)
def shared(value: T) -> T:
    """One copy of an immutable value that many sites hold, which then stays in the processor's cache."""
    return value


def _pack(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, array):
        return value.typecode, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot save a {type(value).__name__}")


def _unpack(kind: Any, packed: Any) -> object:
    if (get_origin(kind) or kind) is array:
        return array(packed[0], packed[1])
    dtype, shape, raw = packed
    return np.frombuffer(raw, dtype).reshape(shape).copy()


save = msgspec.msgpack.Encoder(enc_hook=_pack).encode


@cache
def _decoder(kind: type) -> msgspec.msgpack.Decoder:
    return msgspec.msgpack.Decoder(kind, dec_hook=_unpack)


def restore(kind: type[T], saved: bytes) -> T:
    return _decoder(kind).decode(saved)  # type: ignore[arg-type]
