"""The five papers' tables and figures, remade through the command line. `make tables` runs them all.

A module here is one paper. Each function under `@table` takes a `Run`, yields the sections of one page in results/,
and is a make target: `table2` in lobcod.py is `make lobcod-table2`, or `python -m tables.lobcod table2`.
"""

from tables.harness import Run, main, psnr, read, table
from tables.sections import Picture, Plot, Row, Table

__all__ = ["Picture", "Plot", "Row", "Run", "Table", "main", "psnr", "read", "table"]
