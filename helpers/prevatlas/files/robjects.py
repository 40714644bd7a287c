"""R's objects, from the tree that ``rdata`` parses. Only what is asked for is converted, so nothing else can fail."""

from typing import Any

import numpy as np

from prevatlas.errors import InputError
from prevatlas.files.encodings import decode

_LATIN1 = 1 << 2
_UTF8 = 1 << 3
_ASCII = 1 << 6


class RObject:
    """One object of an R file. ``notes`` is shared by all the file's objects."""

    def __init__(self, node: Any, source: str, encoding: str | None, notes: list[str]) -> None:
        while node.referenced_object is not None:
            node = node.referenced_object
        self._node = node
        self.source = source
        self.encoding = encoding
        self.notes = notes

    def _child(self, node: Any) -> "RObject":
        return RObject(node, self.source, self.encoding, self.notes)

    @property
    def type(self) -> str:
        """R's name for how it is stored, such as REAL, STR, VEC (a list) or LIST (a list of pairs)."""
        return self._node.info.type.name

    def pairs(self) -> dict[str, "RObject"]:
        """The members of a list of pairs, such as a workspace, by name."""
        found = {}
        rest = self
        while rest.type == "LIST":
            first, following = rest._node.value
            if rest._node.tag is not None:
                symbol = self._child(rest._node.tag)
                found[self._decoded([symbol._node.value])[0] or ""] = self._child(first)
            rest = self._child(following)
        return found

    @property
    def attributes(self) -> dict[str, "RObject"]:
        """These include the slots of an S4 object."""
        return {} if self._node.attributes is None else self._child(self._node.attributes).pairs()

    def attribute_texts(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return found.texts() if found and found.type == "STR" else []

    @property
    def classes(self) -> list[str]:
        return self.attribute_texts("class")

    def members(self) -> list["RObject"]:
        """The elements of a list."""
        return [self._child(node) for node in self._node.value]

    def named_members(self) -> dict[str, "RObject"]:
        return dict(zip(self.attribute_texts("names"), self.members(), strict=False))

    def numbers(self) -> np.ndarray:
        """A vector or matrix of numbers or logicals, with NaN for NA."""
        values = np.ma.filled(np.ma.asarray(self._node.value).astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
        shape = self.attributes.get("dim")
        return values if shape is None else values.reshape(shape.numbers().astype(int), order="F")

    def whole_numbers_of_64_bits(self) -> np.ndarray:
        """The package bit64 keeps them in the bits of doubles."""
        return np.asarray(self._node.value, dtype=np.float64).view(np.int64)

    def texts(self) -> list[Any]:
        """A vector of strings, with None for NA."""
        return self._decoded(self._node.value)

    def _decoded(self, strings: list[Any]) -> list[Any]:
        """R marks only some strings with their encoding. The others are decoded together, as any text file is."""
        unmarked = list({s.value: None for s in strings if s.value and not s.info.gp & (_LATIN1 | _UTF8 | _ASCII)})
        known = {}
        if unmarked:
            try:
                text, notes = decode(b"\x1f".join(unmarked), self.source, self.encoding)
            except InputError as error:
                raise InputError(f"{self.source} holds text that cannot be decoded. Set 'encoding'.") from error
            known = dict(zip(unmarked, text.split("\x1f"), strict=True))
            self.notes.extend(note for note in notes if note not in self.notes)
        result: list[str | None] = []
        for string in strings:
            if string.value is None:
                result.append(None)
            elif string.info.gp & _LATIN1:
                result.append(string.value.decode("cp1252", errors="replace"))
            else:
                result.append(known.get(string.value) or string.value.decode("utf-8", errors="replace"))
        return result
