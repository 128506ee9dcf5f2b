"""Random numbers that are a function of their keys, and not of the order in which they are asked for.

Any home and any day can therefore be simulated on its own, with the same result as in a full run.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from wattshed_models.core.state import Floats

#: The increment of Steele, Lea and Flood's SplitMix64 generator, which is 2**64 over the golden ratio.
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class KeyedRng:
    """A random number generator in which the same seed, subject and integer keys always give the same number.

    The subject names what is being drawn, so that different quantities are independent. Keys, such as a
    home's number and a date ordinal, may be arrays, and broadcast together.

    >>> rng = KeyedRng(seed=1)
    >>> bool(rng.uniform("trip", [7, 8, 9])[1] == rng.uniform("trip", 8))
    True
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def uniform(self, subject: str, *keys: ArrayLike) -> Floats:
        """Uniform numbers, strictly between 0 and 1."""
        digest = hashlib.blake2b(f"{self.seed}:{subject}".encode(), digest_size=8).digest()
        bits = np.asarray(int.from_bytes(digest, "little"), np.uint64)
        with np.errstate(over="ignore"):  # The arithmetic is meant to wrap.
            for key in keys:
                bits = _mix_bits(bits + np.asarray(key).astype(np.uint64) * _GOLDEN_GAMMA)
        top_52_bits = bits >> np.uint64(12)
        return (top_52_bits + 0.5) / 2.0**52

    def normal(self, subject: str, *keys: ArrayLike) -> Floats:
        """Standard normal numbers."""
        return ndtri(self.uniform(subject, *keys))

    def factor(self, subject: str, spread: float, *keys: ArrayLike) -> Floats:
        """Log-normal factors with a mean of one. ``spread`` is the standard deviation of their logarithm."""
        return np.exp(spread * self.normal(subject, *keys) - spread**2 / 2)

    def smooth_normal(self, subject: str, position: ArrayLike) -> Floats:
        """A smooth random curve that is standard normal everywhere, and independent at whole positions."""
        whole, fraction = np.divmod(position, 1.0)
        knot = whole.astype(np.int64)
        # Sine and cosine weights keep the variance at one. The cubic makes the curve flat at each knot.
        angle = np.pi / 2 * fraction**2 * (3 - 2 * fraction)
        return np.cos(angle) * self.normal(subject, knot) + np.sin(angle) * self.normal(subject, knot + 1)


def pick(shares: ArrayLike, uniform: ArrayLike) -> np.ndarray:
    """Turn uniform numbers into category indices, in proportion to shares that need not sum to one.

    >>> pick([30, 70], [0.1, 0.5]).tolist()
    [0, 1]
    """
    edges = np.cumsum(shares, dtype=np.float64)
    return np.minimum(np.searchsorted(edges / edges[-1], uniform, side="right"), len(edges) - 1)


def _mix_bits(bits: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser, a hash in which each input bit affects every output bit."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
