"""The nested boxes that wrap JPEG 2000, JPEG XL and AVIF, and the bit fields of their headers."""

from collections.abc import Iterable, Iterator
from typing import Literal

Box = tuple[bytes, bytes]


def unpack(content: bytes) -> Iterator[Box]:
    """Yield each box's kind and body. Raises EOFError if one is cut short."""
    position = 0
    while position + 8 <= len(content):
        length, start = int.from_bytes(content[position : position + 4]), position + 8
        if length == 1:
            length, start = int.from_bytes(content[start : start + 8]), start + 8
        end = position + length if length else len(content)
        if not start <= end <= len(content):
            raise EOFError("a box is cut short")
        yield content[position + 4 : position + 8], content[start:end]
        position = end


def pack(boxes: Iterable[Box]) -> bytes:
    """Return (kind, body) pairs as a run of boxes."""
    parts = []
    for kind, body in boxes:
        if len(body) + 8 < 2**32:
            parts += [(len(body) + 8).to_bytes(4), kind, body]
        else:
            parts += [(1).to_bytes(4), kind, (len(body) + 16).to_bytes(8), body]
    return b"".join(parts)


def name(kind: bytes) -> str:
    """Return a box's kind as a message names it."""
    return f"box {kind.decode('latin-1').strip()!r}"


class Bits:
    """A reader of bit fields. AV1 fills a byte from its high end ("big"), JPEG XL from its low."""

    def __init__(self, content: bytes, order: Literal["big", "little"]) -> None:
        self._content, self._order, self.position = content, order, 0

    def take(self, count: int = 1) -> int:
        """Return the next `count` bits as a number. Raises EOFError beyond the end."""
        start, self.position = self.position, self.position + count
        if self.position > 8 * len(self._content):
            raise EOFError("a header is cut short")
        value = int.from_bytes(self._content[start // 8 : -(-self.position // 8)], self._order)
        shift = start % 8 if self._order == "little" else -self.position % 8
        return value >> shift & ((1 << count) - 1)
