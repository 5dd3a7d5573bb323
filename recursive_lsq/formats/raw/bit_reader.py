"""Reading the fields of a message one after another, where its content decides its layout."""

from recursive_lsq.formats.raw.bits import BadFrame, Bits


class BitReader:
    """Reads most significant bit first. Raises BadFrame at the end of the data."""

    def __init__(self, bits: Bits) -> None:
        self._value, self.left = bits

    def rest(self) -> Bits:
        """What has not been read yet."""
        return Bits(self._value & (1 << self.left) - 1, self.left)

    def unsigned(self, width: int) -> int:
        if width > self.left:
            raise BadFrame("message(s) with fields missing")
        self.left -= width
        return self._value >> self.left & (1 << width) - 1

    def signed(self, width: int) -> int:
        value = self.unsigned(width)
        return value - (value >> (width - 1) << width)

    def scaled(self, width: int, counts_per_unit: float) -> float | None:
        """A signed quantity, or None for the most negative count, which stands for "not available"."""
        count = self.signed(width)
        return None if count == -(1 << width - 1) else count / counts_per_unit

    def mask(self, width: int) -> list[int]:
        """The places of the ones among the next bits, from 0."""
        value = self.unsigned(width)
        return [place for place in range(width) if value >> (width - 1 - place) & 1]
