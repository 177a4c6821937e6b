"""Seeded random numbers that are looked up by index, so the order of asking changes nothing."""

from hashlib import blake2b

_MASK = (1 << 64) - 1


class Stream:
    """SplitMix64, started from a hash of the seed and some labels."""

    __slots__ = ("start",)

    def __init__(self, seed: int, *labels: str | int) -> None:
        digest = blake2b(repr((seed, *labels)).encode(), digest_size=8).digest()
        self.start = int.from_bytes(digest)

    def bits(self, index: int) -> int:
        """53 random bits."""
        z = (self.start + (index + 1) * 0x9E3779B97F4A7C15) & _MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
        return (z ^ (z >> 31)) >> 11

    def uniform(self, index: int) -> float:
        """A number strictly between 0 and 1."""
        return (self.bits(index) | 1) / (1 << 53)


def draws(seed: int, name: str) -> Stream:
    """The draws with which one relay breaks ties. Its draw in a round is `bits(round)`."""
    return Stream(seed, "draw", name)
