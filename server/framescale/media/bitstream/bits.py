"""Writing fields of any number of bits."""


class Bits:
    def __init__(self) -> None:
        self._value = self._count = 0

    def put(self, width: int, *values: int) -> None:
        """Append each value in `width` bits."""
        for value in values:
            self._value = self._value << width | value & (1 << width) - 1
            self._count += width

    def padded(self, *, with_stop_bit: bool = False) -> bytes:
        """Return the bits as bytes, padded with zeros.

        `with_stop_bit` makes the first bit of padding a one.
        """
        spare = -self._count % 8
        value = self._value << spare | (1 << spare >> 1 if with_stop_bit else 0)
        return value.to_bytes((self._count + spare) // 8)
