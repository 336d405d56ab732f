"""The picture of a comparison: WER against RTF, and beside it each row's difference, scoring time and size."""

import os
from collections.abc import Sequence
from typing import Any

from ...common.errors import LexitreeError
from ...common.files import PathLike, atomic_write
from .comparison import Row, megabytes, names_of
from .report import scorer_and_network

# Speeds that differ by more than this factor get a logarithmic axis.
_WIDE_RANGE = 8


def plotting_library() -> Any:
    try:
        import matplotlib.figure
        import matplotlib.ticker
    except ImportError:
        raise LexitreeError("--plot needs matplotlib; run 'pip install matplotlib'") from None
    return matplotlib


def save_plot(rows: Sequence[Row], path: PathLike) -> None:
    lower_inches = 0.8 + 0.45 * len(rows)
    figure = plotting_library().figure.Figure(figsize=(10, 4 + lower_inches), layout="constrained")
    upper, lower = figure.subfigures(2, 1, height_ratios=[4, lower_inches])
    colours = [f"C{place % 10}" for place in range(len(rows))]
    _draw_trade_off(upper.subplots(), rows, colours)
    _draw_rows(lower.subplots(1, 3, sharey=True), rows, colours)
    with atomic_write(path) as file:
        figure.savefig(file, format=os.path.splitext(path)[1][1:].lower(), dpi=120)


def _draw_trade_off(axes: Any, rows: Sequence[Row], colours: Sequence[str]) -> None:
    """Points carry their rows' numbers, since names would cover each other where rows are alike."""
    for number, (name, row, colour) in enumerate(zip(names_of(rows), rows, colours, strict=True), 1):
        if row["wer_interval"]:
            axes.vlines(row["rtf"], *row["wer_interval"], color=colour, alpha=0.6)
        axes.plot(row["rtf"], row["wer"], "o", color=colour, markersize=13, alpha=0.9, label=f"{number}  {name}")
        axes.text(
            row["rtf"], row["wer"], number, color="white", ha="center", va="center_baseline", size=8, weight="bold"
        )
    speeds = [row["rtf"] for row in rows]
    if 0 < _WIDE_RANGE * min(speeds) < max(speeds):
        ticker = plotting_library().ticker
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter=ticker.FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set_xlim(0, 1.1 * max(speeds) or 1)
    axes.set(xlabel="real-time factor (CPU seconds for each second of audio)", ylabel="WER %, with 95 % interval")
    axes.grid(alpha=0.3)
    for label in axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=0.7).get_texts():
        label.set_parse_math(False)


def _draw_rows(panels: Sequence[Any], rows: Sequence[Row], colours: Sequence[str]) -> None:
    (errors, scoring, size), places = panels, range(len(rows))
    for place, row, colour in zip(places, rows, colours, strict=True):
        if row["wer_difference_interval"]:
            errors.hlines(place, *row["wer_difference_interval"], color=colour)
        errors.plot(row["wer_difference"], place, "o", color=colour)
    errors.axvline(0, color="grey", linestyle=":")
    errors.set(xlabel="WER less the first's, paired 95 %", ylim=(len(rows) - 0.5, -0.5))
    parts = (" + ".join(filter(None, scorer_and_network(row))) for row in rows)
    labels = [f"{name}\n({own})" if own != name else name for name, own in zip(names_of(rows), parts, strict=True)]
    errors.set_yticks(places, labels, parse_math=False, size=9)
    for axes, label, values in (
        (scoring, "scoring, CPU seconds", [row["stage_seconds"]["acoustic"] for row in rows]),
        (size, "megabytes, with scratch", list(map(megabytes, rows))),
    ):
        axes.bar_label(axes.barh(places, values, 0.6, color=colours), fmt="%.3g", padding=2)
        axes.set(xlabel=label, xlim=(0, 1.25 * max(values) or 1))
    for axes in panels:
        axes.locator_params(axis="x", nbins=5)
