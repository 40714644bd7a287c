"""Parsing an R file with ``rdata``, taught to pass over the parts of fitted models that it does not know."""

import bz2
import gzip
import lzma
import re
import warnings
from pathlib import Path
from typing import Any

import rdata
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._xdr import ParserXDR

# The codes of R's serialisation format, from the manual "R Internals" and R's serialize.c.
_RAW = 24
_PACKAGE = 248
_BASE_NAMESPACE = 250
_UNBOUND = 252
_HAS_ATTRIBUTES = 1 << 9
_COMPRESSIONS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


def parse_r_file(file: Path) -> RObject:
    """The tree of a file's objects."""
    data = file.read_bytes()
    for start, decompress in _COMPRESSIONS.items():
        if data.startswith(start):
            data = decompress(data)
    header = re.match(rb"(RDX[23]\n)?X\n", data)
    with warnings.catch_warnings(action="ignore"):  # it remarks on extensions, and on parts of functions
        if not header:  # one of the rare formats, such as text
            return rdata.parser.parse_data(data).object
        content = memoryview(data)[header.end() :]
        return _Parser(content, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP).parse_all().object


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        """Parse one object as the library does, but give NULL for kinds that it does not know, which hold no table."""
        start = self.file.tell()
        flags = int.from_bytes(self.file.read(4))
        kind = flags & 0xFF
        in_bytecode = bool(info_int)
        if in_bytecode or kind not in (_RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        nothing = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
        if kind == _RAW:  # read past its length, its bytes and its attributes
            self.file.read(self.parse_int())
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(reference_list, bytecode_rep_list)
        if kind == _PACKAGE:  # read past its names, and keep its place, since later objects refer to it by number
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(reference_list, bytecode_rep_list)
            reference_list.append(nothing)
        return nothing
