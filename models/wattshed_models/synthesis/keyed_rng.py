"""Random numbers looked up by key, so that any home and any day can be simulated on its own."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from wattshed_models.core.state import Floats


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The finaliser of Steele, Lea and Flood's SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


class KeyedRng:
    """The same seed, subject and integer keys always give the same number. Keys broadcast."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def uniform(self, subject: str, *keys: ArrayLike) -> Floats:
        """Strictly between 0 and 1."""
        digest = hashlib.blake2b(f"{self.seed}:{subject}".encode(), digest_size=8).digest()
        bits = np.asarray(int.from_bytes(digest, "little"), np.uint64)
        with np.errstate(over="ignore"):
            for key in keys:
                bits = _mixed(bits + np.asarray(key).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
        return ((bits >> np.uint64(12)) + 0.5) / 2.0**52

    def normal(self, subject: str, *keys: ArrayLike) -> Floats:
        return ndtri(self.uniform(subject, *keys))

    def factor(self, subject: str, spread: float, *keys: ArrayLike) -> Floats:
        """Log-normal with a mean of one."""
        return np.exp(spread * self.normal(subject, *keys) - spread**2 / 2)

    def drift(self, subject: str, position: ArrayLike) -> Floats:
        """Standard normal and smooth, forgetting its past over one unit of ``position``."""
        before, share = np.divmod(position, 1.0)
        angle = np.pi / 2 * share**2 * (3 - 2 * share)
        knot = before.astype(np.int64)
        return np.cos(angle) * self.normal(subject, knot) + np.sin(angle) * self.normal(subject, knot + 1)


def pick(shares: ArrayLike, uniform: ArrayLike) -> np.ndarray:
    """The category in which each uniform number falls. The shares need not sum to one."""
    edges = np.cumsum(shares, dtype=np.float64)
    return np.minimum(np.searchsorted(edges / edges[-1], uniform, side="right"), len(edges) - 1)
