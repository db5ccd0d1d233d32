"""The rows of a table, by column."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssfactor.readers.grid import Grid
from ssfactor.readers.limits import check_cells
from ssfactor.readers.numbers import missing_numbers, parse_numbers
from ssfactor.readers.texts import Texts


@dataclass(frozen=True)
class Body:
    """Cells as the file has them or, from a bulk read, columns of floats and columns of labels."""

    names: list[str]
    lines: Sequence[int]
    sep: str | None
    cells: np.ndarray
    slots: dict[int, int]  # where a column is in `cells`
    known: dict[int, Texts] = field(default_factory=dict)
    decimal: str | None = None  # the mark under which a bulk read took its floats

    @classmethod
    def of(cls, grid: Grid, rows: Sequence[int], names: list[str]) -> "Body":
        width = max(len(names), *(len(grid.rows[i]) for i in rows))
        check_cells(width * len(rows))
        cells = np.full((len(rows), width), "", dtype=object)
        for n, i in enumerate(rows):
            cells[n, : len(grid.rows[i])] = grid.rows[i]
        names = names + [""] * (width - len(names))
        return cls(names, [grid.numbers[i] for i in rows], grid.sep, cells, {j: j for j in range(width)})

    def place(self, row: int) -> str:
        return f"{'line' if self.sep else 'row'} {self.lines[row]}"

    def labels(self, column: int) -> Texts:
        if column not in self.known:
            self.known[column] = Texts.of(self.cells[:, self.slots[column]].tolist())
        return self.known[column]

    def is_parsed(self, column: int) -> bool:
        return self.cells.dtype != object and column in self.slots

    def values(self, column: int) -> Any:
        """Every value that a column holds, once or more, from the top down."""
        return self.cells[:, self.slots[column]] if column in self.slots else self.known[column].texts

    def take(self, rows: np.ndarray) -> "Body":
        known = {j: labels.take(rows) for j, labels in self.known.items()}
        return replace(self, lines=np.asarray(self.lines)[rows], cells=self.cells[rows], known=known)

    def numbers(
        self,
        columns: Sequence[int],
        *,
        decimal: str | None,
        thousands: str | None,
        na_values: Collection[str | float],
    ) -> np.ndarray:
        def parse(cells: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
            return parse_numbers(
                cells,
                [self.names[j] for j in chosen],
                self.place,
                sep=self.sep,
                decimal=decimal or self.decimal,
                thousands=thousands,
                na_values=na_values,
            )

        slots = [self.slots.get(j, -1) for j in columns]
        if self.cells.dtype == object:
            return parse(self.cells.take(slots, axis=1), columns)
        if marks := missing_numbers(na_values):
            self.cells[np.isin(self.cells, marks)] = np.nan
        if slots == list(range(self.cells.shape[1])):
            return self.cells
        values = self.cells[:, slots] if self.slots else np.empty((len(self.lines), len(slots)))
        if texts := [j for j in columns if j not in self.slots]:
            cells = [np.array(self.known[j].texts, dtype=object)[self.known[j].codes] for j in texts]
            values[:, np.array(slots) < 0] = parse(np.column_stack(cells), texts)
        return values
