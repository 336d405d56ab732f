"""The plots of docs/papers.md."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from papers.lab import Lab
from papers.studies import ALLOCATIONS, FLOORS, KERNEL_COUNTS, LEVELS, SCOPES, SELECTIONS, SEMI, SHARED_ROWS, Study
from papers.tables import COLUMNS, Rows


def _panels(columns: int, rows: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.2 * columns, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns).ravel()


def _finish(axes: Any, rows: Rows, label: str, title: str) -> None:
    axes.axhline(rows["source"]["wer"], color="grey", linestyle=":", label="source")
    axes.set(xlabel=label, ylabel="WER %", title=title)
    axes.legend(fontsize=8)


def _draw(axes: Any, rows: Rows, key: str, prefixes: Sequence[str], title: str = "") -> None:
    """WER against a figure, with a line for the rows whose labels start with each prefix."""
    for prefix in prefixes:
        points = sorted((row[key], row["wer"]) for label, row in rows.items() if label.startswith(prefix))
        axes.plot(*zip(*points, strict=True), "o-", label=prefix)
    _finish(axes, rows, COLUMNS[key][0], title)


def _count_along(axes: Any, counts: Sequence[int], label: str) -> None:
    axes.set(xscale="log", xlabel=label, xticks=counts, xticklabels=counts)
    axes.set_xticks([], minor=True)


def _subvectors(lab: Lab, studies: Mapping[str, Study], results: Mapping[str, Rows]) -> Figure:
    figure, axes = _panels(2)
    for own, key in zip(axes, ("size", "speed"), strict=True):
        _draw(own, results["svq"], key, ["K=7", "K=4", "by KL", "our default"])
    return figure


def _kernels(lab: Lab, studies: Mapping[str, Study], results: Mapping[str, Rows]) -> Figure:
    figure, (by_dimension, in_all, by_count, by_memory, by_products, by_levels) = _panels(3, 2)
    rows, setups = results["kernels"], dict(zip(studies["kernels"].rows, studies["kernels"].setups, strict=True))
    for kind in ALLOCATIONS:
        labels = [f"{kind}, {count}" for count in KERNEL_COUNTS]
        distortions = np.array([np.load(lab.path(setups[own].model))["parameters.distortions"] for own in labels])
        in_all.loglog(KERNEL_COUNTS, distortions.sum(axis=1), "o-", label=kind)
        by_count.plot(KERNEL_COUNTS, [rows[own]["wer"] for own in labels], "o-", label=kind)
    for dimension, name in ((0, "c0"), (1, "c1"), (12, "c12"), (13, "Δc0"), (38, "ΔΔc12")):
        by_dimension.loglog(KERNEL_COUNTS, distortions[:, dimension], "o-", label=name)
    for axes, title in ((by_dimension, "Single dimensions"), (in_all, "All dimensions")):
        axes.set(ylabel="mean symmetric KL", title=title)
        axes.legend(fontsize=8)
    _finish(by_count, rows, "", "Errors")
    for axes in (by_dimension, in_all, by_count):
        _count_along(axes, KERNEL_COUNTS, "Kernels a dimension")
    _draw(by_memory, rows, "size", ALLOCATIONS, "Memory")
    by_memory.locator_params(axis="x", nbins=4)
    _draw(by_products, rows, "C", ALLOCATIONS, "Multiplications")
    crossed = results["kernels-levels"]
    for count in SHARED_ROWS:
        errors = [crossed[f"{count} kernels, {levels} levels"]["wer"] for levels in LEVELS]
        by_levels.plot(LEVELS, errors, "o-", label=f"{count} kernels")
    _finish(by_levels, crossed, "", "With quantized input")
    _count_along(by_levels, LEVELS, "Levels")
    return figure


def _roughening(lab: Lab, studies: Mapping[str, Study], results: Mapping[str, Rows]) -> Figure:
    figure, (histogram, smoothing, trade, caps) = _panels(2, 2)
    rows = results["roughen"]
    # With every weight kept, the byte codes are the source's weights; docs/formats.md gives their meaning.
    codes = np.load(lab.path(SEMI.then("roughen", fixed=True, target=256)))["parameters.weight_codes"]
    weights = (codes.astype(np.uint32) << 20).view(np.float32).astype(float)
    weights /= weights.sum(axis=2, keepdims=True)
    histogram.hist(np.exp(-(weights * np.log(weights)).sum(axis=2)).ravel(), 50)
    histogram.set(xlabel="perplexity of a mixture's 256 weights", ylabel="mixtures", title="Perplexity")
    for axes, key, colour in ((smoothing, "wer", "C0"), (smoothing.twinx(), "time", "C1")):
        axes.semilogx(FLOORS, [rows[f"top 16, floor {floor:g}"][key] for floor in FLOORS], "o-", color=colour)
        axes.set_ylabel("WER %" if key == "wer" else COLUMNS[key][0], color=colour)
    smoothing.set(xlabel="floor: roughening to smoothing", title="Top 16 weights")
    _draw(trade, rows, "time", ["target", "our default"], "Perplexity-scaled")
    _draw(caps, results["roughen-caps"], "time", ["source, fixed beams", "target 96"], "Caps on HMMs and words")
    return figure


def _selection(lab: Lab, studies: Mapping[str, Study], results: Mapping[str, Rows]) -> Figure:
    figure, axes = _panels(3)
    _draw(axes[0], results["select-tied"], "C", ["state, one", "state, two", "classic"], "Selection, default model")
    _draw(axes[1], results["select-continuous"], "C", SELECTIONS, "Selection, continuous model")
    _draw(axes[2], results["csvq"], "C", [*SCOPES, "our default"], "CSVQ, continuous model")
    return figure


# Each plot's name, the studies that it needs, and what draws it.
PLOTS: dict[str, tuple[set[str], Callable[[Lab, Mapping[str, Study], Mapping[str, Rows]], Figure]]] = {
    "svq": ({"svq"}, _subvectors),
    "kernels": ({"kernels", "kernels-levels"}, _kernels),
    "roughening": ({"roughen", "roughen-caps"}, _roughening),
    "selection": ({"select-tied", "select-continuous", "csvq"}, _selection),
}
