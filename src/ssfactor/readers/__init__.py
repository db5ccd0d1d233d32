"""Read a panel from a file.

A file becomes a grid of cells (`text`, `binary`), `layout` finds the table in the grid, `columns` says
what each column is for, `dates` and `numbers` read the cells, and `panel` puts the frame together.
"""

from ssfactor.readers.panel import read_panel

__all__ = ["read_panel"]
