"""Read a panel from a file.

`files` unpacks it into sheets of cells (`text`, `workbooks`, `monash`). `layout`, `header` and `across` find
the table in a sheet, and `numbers` reads its values. `table` takes it from there by the route of any frame,
which `ssfactor.data` holds, and `panel` gives the result its shape.
"""

from ssfactor.readers.panel import read_panel

__all__ = ["read_panel"]
