"""Tables for a terminal, and the cells that `compare` and `score` share."""

from collections.abc import Sequence

from rich.cells import cell_len

from ..output.formats import one_line


def aligned_columns(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are text, and the rest figures. A column that is empty below its heading is left out."""
    columns = []
    for place, column in enumerate(zip(*rows, strict=True)):
        if any(column[1:]):
            cells = list(map(one_line, column))
            width = max(map(cell_len, cells))
            pads = [" " * (width - cell_len(cell)) for cell in cells]
            columns.append([c + pad if place < left else pad + c for c, pad in zip(cells, pads, strict=True)])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def rate_cell(rate: float, interval: Sequence[float] | None) -> str:
    return f"{rate:.2f}" + (" [{:.1f}, {:.1f}]".format(*interval) if interval else "")


def difference_cells(points: float, interval: Sequence[float] | None, p_value: float | None) -> list[str]:
    difference = f"{points:+.2f}" + (" [{:+.2f}, {:+.2f}]".format(*interval) if interval else "")
    return [difference, "" if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"]
