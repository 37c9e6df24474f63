"""Universal Binary JSON (https://ubjson.org), in which XGBoost saves by default."""

from typing import Any

import numpy as np

from fairtwin._readers.models.forests.assembly import require

_CODES = {"i": "i1", "U": "u1", "I": ">i2", "l": ">i4", "L": ">i8", "d": ">f4", "D": ">f8"}
_NUMBERS = {marker.encode(): np.dtype(code) for marker, code in _CODES.items()}
_CONSTANTS = {b"T": True, b"F": False, b"Z": None}


def loads(content: bytes) -> Any:
    """Return the document. An array that declares a type of number becomes a NumPy array."""
    parser = _Parser(content)
    document = parser.value(parser.take(1))
    require(parser.place == len(content), "more follows its end")
    return document


class _Parser:
    def __init__(self, content: bytes) -> None:
        self._content, self.place = content, 0

    def take(self, count: int) -> bytes:
        require(0 <= count <= len(self._content) - self.place, "it ends too soon")
        self.place += count
        return self._content[self.place - count : self.place]

    def value(self, marker: bytes) -> Any:
        if marker in _NUMBERS:
            return self._numbers(marker, 1).item()
        if marker in _CONSTANTS:
            return _CONSTANTS[marker]
        if marker == b"[":
            return self._array()
        if marker == b"{":
            entries = {}
            while not self._skip(b"}"):
                key = self._text()
                entries[key] = self.value(self.take(1))
            return entries
        require(marker == b"S", f"byte {self.place:,} starts no value")
        return self._text()

    def _array(self) -> Any:
        if self._skip(b"$"):
            marker = self.take(1)
            require(marker in _NUMBERS and self._skip(b"#"), "an array has an unknown type")
            return self._numbers(marker, self._length())
        if self._skip(b"#"):
            return [self.value(self.take(1)) for _ in range(self._length())]
        items = []
        while not self._skip(b"]"):
            items.append(self.value(self.take(1)))
        return items

    def _skip(self, marker: bytes) -> bool:
        found = self._content.startswith(marker, self.place)
        self.place += found
        return found

    def _numbers(self, marker: bytes, count: int) -> Any:
        return np.frombuffer(self.take(count * _NUMBERS[marker].itemsize), _NUMBERS[marker])

    def _length(self) -> int:
        marker = self.take(1)
        require(marker in b"iUIlL", f"byte {self.place:,} starts no length")
        length = int.from_bytes(self.take(_NUMBERS[marker].itemsize))
        require(length <= len(self._content), "it ends too soon")
        return length

    def _text(self) -> str:
        return self.take(self._length()).decode()
