"""R's objects, from the tree that ``rdata`` parses. Only what is asked for is converted, so nothing else can fail."""

from typing import Any

import numpy as np

from prevatlas.errors import InputError
from prevatlas.files.encodings import decode_together

# The flags by which R marks the encoding of a string.
_LATIN1 = 1 << 2
_UTF8 = 1 << 3
_ASCII = 1 << 6
_ANY_MARK = _LATIN1 | _UTF8 | _ASCII


class RObject:
    """One object of an R file. ``notes`` is shared by all the file's objects."""

    def __init__(self, node: Any, source: str, encoding: str | None, notes: list[str]) -> None:
        """Wrap a ``node`` of the tree. If it only refers to an earlier object, that object is taken."""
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
                name = self._decoded([symbol._node.value])[0]
                found[name or ""] = self._child(first)
            rest = self._child(following)
        return found

    @property
    def attributes(self) -> dict[str, "RObject"]:
        """The object's attributes by name. These include the slots of an S4 object."""
        return {} if self._node.attributes is None else self._child(self._node.attributes).pairs()

    def attribute_texts(self, name: str) -> list[Any]:
        """The strings of one attribute; none if it is absent or is not text."""
        found = self.attributes.get(name)
        return found.texts() if found and found.type == "STR" else []

    @property
    def classes(self) -> list[str]:
        """What R's ``class()`` gives, where the object states it."""
        return self.attribute_texts("class")

    def members(self) -> list["RObject"]:
        """The elements of a list."""
        return [self._child(node) for node in self._node.value]

    def named_members(self) -> dict[str, "RObject"]:
        """The elements of a list, by name."""
        return dict(zip(self.attribute_texts("names"), self.members(), strict=False))

    def numbers(self) -> np.ndarray:
        """A vector or matrix of numbers or logicals, with NaN for NA."""
        values = np.ma.filled(np.ma.asarray(self._node.value).astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
        shape = self.attributes.get("dim")
        return values if shape is None else values.reshape(shape.numbers().astype(int), order="F")

    def whole_numbers_of_64_bits(self) -> np.ndarray:
        """The integers of the package bit64, which keeps them in the bits of doubles."""
        return np.asarray(self._node.value, dtype=np.float64).view(np.int64)

    def texts(self) -> list[Any]:
        """A vector of strings, with None for NA."""
        return self._decoded(self._node.value)

    def _decoded(self, strings: list[Any]) -> list[Any]:
        """R's strings as text. R marks only some with their encoding; the others are decoded as any text file is."""
        known = self._unmarked_texts(strings)
        texts: list[str | None] = []
        for string in strings:
            if string.value is None:
                texts.append(None)
            elif string.info.gp & _LATIN1:
                texts.append(string.value.decode("cp1252", errors="replace"))
            else:
                texts.append(known.get(string.value) or string.value.decode("utf-8", errors="replace"))
        return texts

    def _unmarked_texts(self, strings: list[Any]) -> dict[bytes, str]:
        """The text of each string that has no mark of its encoding, by its bytes."""
        unmarked = [string.value for string in strings if string.value and not string.info.gp & _ANY_MARK]
        if not unmarked:
            return {}
        distinct = list(dict.fromkeys(unmarked))
        try:
            texts, notes = decode_together(distinct, self.source, self.encoding)
        except InputError as error:
            raise InputError(f"{self.source} holds text that cannot be decoded. Set 'encoding'.") from error
        self.notes.extend(note for note in notes if note not in self.notes)
        return dict(zip(distinct, texts, strict=True))
