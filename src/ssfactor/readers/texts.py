"""A column of text as its distinct values, so that work is done once for each and not for each row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ssfactor.readers.grid import Cell, tidy

NINES = str.maketrans("012345678", "9" * 9)


@dataclass(frozen=True)
class Texts:
    codes: np.ndarray  # each row's position in `texts`
    texts: list[str]  # distinct, in order of first appearance

    @classmethod
    def of(cls, cells: Sequence[Cell] | np.ndarray) -> "Texts":
        seen: dict[Cell, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=np.int32)
        return cls.merged(codes, list(map(tidy, seen)))

    @classmethod
    def merged(cls, codes: np.ndarray, texts: list[str]) -> "Texts":
        """From texts that may repeat."""
        recode, distinct = pd.factorize(np.array(texts, dtype=object))
        if len(distinct) == len(texts) or "\0" in "".join(texts):  # pandas compares only up to a NUL
            return cls(codes, texts)
        return cls(recode.astype(np.int32)[codes], distinct.tolist())

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    @cached_property
    def specimens(self) -> list[str]:
        """One text of each shape. Texts of a shape differ only in their digits."""
        shapes = "\n".join(self.texts).translate(NINES)
        if shapes == "\n".join([self.texts[0].translate(NINES)] * len(self.texts)):
            return self.texts[:1]
        return list(dict(zip(shapes.split("\n"), self.texts, strict=True)).values())

    def first_row(self, position: int) -> int:
        return int(np.argmax(self.codes == position))

    def map(self, change: Callable[[str], str]) -> "Texts":
        return Texts.merged(self.codes, list(map(change, self.texts)))

    def take(self, rows: np.ndarray) -> "Texts":
        codes, used = pd.factorize(self.codes[rows])
        return Texts(codes.astype(np.int32), [self.texts[i] for i in used])

    def join(self, other: "Texts", joined: Callable[[str, str], str]) -> "Texts":
        size = len(other.texts)
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * size + other.codes)
        texts = [joined(self.texts[pair // size], other.texts[pair % size]) for pair in pairs.tolist()]
        return Texts.merged(codes.astype(np.int32), texts)
