"""The tag directories of TIFF and EXIF, with values kept as the bytes that they are.

Pillow and tifffile decode text, and cannot write it back as it was.
"""

import io
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, Literal

ByteOrder = Literal["<", ">"]
BYTE, TEXT, SHORT, LONG, RATIONAL, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 12, 16
FRACTIONS = (5, 10)
DIRECTORY_TYPES = (13, 18)
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
_FORMS = dict(zip([*range(1, 14), 16, 17, 18], "BBHIIbBhiifdIQqQ", strict=True))
_MOST_ENTRIES = 4096


@dataclass(frozen=True)
class Tag:
    """One entry of a directory, with its value as raw bytes."""

    code: int
    type: int
    value: bytes
    order: ByteOrder
    children: tuple["Tag", ...] | None = None  # of the directory that it points to
    position: int = field(default=0, compare=False)  # of its value, in what it was read from

    @property
    def numbers(self) -> tuple[Any, ...]:
        """Return the value as numbers, two for each fraction."""
        count = self.count * (2 if self.type in FRACTIONS else 1)
        return struct.unpack(f"{self.order}{count}{_FORMS[self.type]}", self.value)

    @property
    def count(self) -> int:
        return len(self.value) // _item_size(self.type)

    @property
    def text(self) -> bytes:
        return self.value.partition(b"\0")[0]

    def holding(self, numbers: Sequence[float]) -> "Tag":
        """Return a copy of the tag with these numbers as its value."""
        packed = struct.pack(f"{self.order}{len(numbers)}{_FORMS[self.type]}", *numbers)
        return replace(self, value=packed)


@dataclass(frozen=True)
class Directory:
    """One image file directory (IFD) as it was read."""

    tags: tuple[Tag, ...]
    damaged: tuple[int, ...]  # the codes of entries that lead outside the file
    link: int  # where the offset of the next directory is stored
    following: int


def find(tags: Iterable[Tag] | None, code: int) -> Tag | None:
    """Return the first tag with this code, or None."""
    return next((tag for tag in tags or () if tag.code == code), None)


def whole_number(tags: Iterable[Tag] | None, code: int) -> int | None:
    """Return the first value of the unsigned integer tag with this code, or None."""
    tag = find(tags, code)
    return tag.numbers[0] if tag and tag.value and tag.type in (BYTE, SHORT, LONG, LONG8) else None


@dataclass(frozen=True)
class Dialect:
    """The byte order of a TIFF structure, and whether it has BigTIFF's 64-bit offsets."""

    order: ByteOrder
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    @property
    def length(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    def tag(self, code: int, kind: int, *numbers: float) -> Tag:
        """Return a new tag that holds these numbers."""
        return Tag(code, kind, b"", self.order).holding(numbers)

    def pack(self, tags: Iterable[Tag], start: int) -> bytes:
        """Return a directory with its values and children, laid out for the even offset `start`."""
        ordered = sorted(tags, key=lambda tag: tag.code)
        table, values = bytearray(self.length.pack(len(ordered))), bytearray()
        start += len(table) + len(ordered) * self.entry.size + self.offset.size
        for tag in ordered:
            here = self.offset.pack(start + len(values))
            if tag.children is not None:
                values += self.pack(tag.children, start + len(values))
                table += self.entry.pack(tag.code, LONG8 if self.big else LONG, 1, here)
            elif len(tag.value) > self.offset.size:
                values += tag.value + bytes(len(tag.value) % 2)
                table += self.entry.pack(tag.code, tag.type, tag.count, here)
            else:
                table += self.entry.pack(tag.code, tag.type, tag.count, tag.value)
        return bytes(table + self.offset.pack(0) + values)


class DirectoryReader:
    """A reader of a stream's directories. Raises ValueError if a whole one is unreadable."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, stream.seek(0, io.SEEK_END)
        mark = self._read(0, 4)
        if mark not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise ValueError("no TIFF header")
        self.dialect = Dialect("<" if mark.startswith(b"II") else ">", b"+" in mark)
        offset = self.dialect.offset
        self.first: int = offset.unpack(self._read(offset.size, offset.size))[0]

    def directory(
        self, start: int, pointers: Sequence[int] = (EXIF, GPS), skipped: Iterable[int] = ()
    ) -> Directory:
        """Return the directory at `start`, less `skipped`, following `pointers`."""
        offset, entry, length = self.dialect.offset, self.dialect.entry, self.dialect.length
        (count,) = length.unpack(self._read(start, length.size))
        if count > _MOST_ENTRIES:
            raise ValueError("too many tags")
        table = self._read(start + length.size, count * entry.size)
        link = start + length.size + len(table)
        # Entries may share their bytes, and so multiply a small file into a huge one.
        damaged: list[int] = []
        tags, allowance = [], 2 * self._size
        for index, (code, kind, items, inline) in enumerate(entry.iter_unpack(table)):
            if code in skipped:
                continue
            try:
                size = items * _item_size(kind)
                position = link - (count - index - 1) * entry.size - offset.size
                if size > offset.size:
                    (position,) = offset.unpack(inline)
                if size > allowance:
                    raise ValueError("too long")
                value = inline[:size] if size <= offset.size else self._read(position, size)
                allowance -= size
                tag = Tag(code, kind, value, self.dialect.order, None, position)
                if code in pointers:
                    pointers = [each for each in pointers if each != code]
                    inner = self._child(tag)
                    tag = replace(tag, children=inner.tags)
                    damaged += inner.damaged
                tags.append(tag)
            except (KeyError, ValueError):
                damaged.append(code)
        ends_early = link + offset.size > self._size
        following = 0 if ends_early else offset.unpack(self._read(link, offset.size))[0]
        return Directory(tuple(tags), tuple(damaged), link, following)

    def _child(self, pointer: Tag) -> Directory:
        if pointer.type not in (LONG, LONG8, *DIRECTORY_TYPES) or pointer.count != 1:
            raise ValueError("not an offset")
        return self.directory(pointer.numbers[0], [INTEROPERABILITY] * (pointer.code == EXIF))

    def _read(self, position: int, size: int) -> bytes:
        if position + size > self._size:
            raise ValueError("beyond the end")
        self._stream.seek(position)
        return self._stream.read(size)


def _item_size(kind: int) -> int:
    return struct.calcsize("<" + _FORMS[kind]) * (2 if kind in FRACTIONS else 1)
