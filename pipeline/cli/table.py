"""Plain aligned columns, the same in a terminal and in a pipe."""

from collections.abc import Sequence


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """The first `left` columns go to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        line = "  ".join(cell.ljust(n) if k < left else cell.rjust(n) for k, (cell, n) in cells)
        print(f"  {line}".rstrip())
