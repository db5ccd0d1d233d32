"""Read a panel from a file.

A file is unpacked (`archives`) and becomes a grid of cells (`text`, `workbooks`, `binary`). `layout`,
`header` and `across` find the table in the grid, and its rows become a `body`, which `bulk` fills for a
large text file. `columns` says what each column is for, `dates` and `numbers` read the cells, and
`frames` puts the frame together.
"""

from ssfactor.readers.panel import read_panel

__all__ = ["read_panel"]
