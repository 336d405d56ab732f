"""Several models on one test set."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ...common.errors import LexitreeError, log, require
from ...common.files import PathLike, atomic_write
from ...common.progress import Progress, tracked
from ..recognizer import Recognizer
from .batch import BatchSettings, plan_jobs, run_job
from .errors import bootstrap_interval
from .report import Report
from .utterance import Utterance

# Models take turns at this many jobs: a change in the machine's speed then falls on all alike,
# and each still runs long enough to warm the processor's caches.
_TURN = 10


def compare_models(
    models: Sequence[str], utterances: Sequence[Utterance], arguments: Mapping[str, Any], progress: Progress
) -> list[dict[str, Any]]:
    """A report for each model, with its WER's difference from the first's. `arguments` are `Recognizer`'s."""
    require(
        any(utterance.text is not None for utterance in utterances), "the test set has no references to compare with"
    )
    recognizers = [Recognizer(**{**arguments, "am": model}) for model in tracked(models, "loading", progress)]
    reports = [Report(recognizer, load_seconds=0.0) for recognizer in recognizers]
    for recognizer in recognizers:
        recognizer.warm_up()
    jobs = plan_jobs(utterances, (), by_speaker=recognizers[0].adapts)
    for first in tracked(range(0, len(jobs), _TURN), "decoding", progress):
        for recognizer, report in zip(recognizers, reports, strict=True):
            for result in (r for job in jobs[first : first + _TURN] for r in run_job(recognizer, BatchSettings(), job)):
                report.add(utterances[result.place], result.transcript, result.error)
                if result.error and report is reports[0]:
                    log.error("%s", result.error)

    rows, reference = [], [u.counts for u in reports[0].score.utterances]
    for model, report in zip(models, reports, strict=True):
        figures = report.figures()
        differences = [
            u.counts.errors - other.errors for u, other in zip(report.score.utterances, reference, strict=True)
        ]
        del figures["speakers"], figures["load_seconds"], figures["version"]
        paired = {
            "wer_difference": 100 * sum(differences) / max(figures["words"], 1),
            "wer_difference_interval": bootstrap_interval(differences, [counts.words for counts in reference]),
        }
        rows.append({"model": model, **figures, **paired})
    return rows


def _names(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    short = [os.path.basename(os.path.normpath(row["model"])) for row in rows]
    return short if len(set(short)) == len(short) else [row["model"] for row in rows]


def as_table(rows: Sequence[Mapping[str, Any]]) -> str:
    cells = [["model", "WER %", "against first [95 %]", "scoring s", "RTF", "bytes", "scratch", ""]]
    for name, row in zip(_names(rows), rows, strict=True):
        difference = "{:+.2f} [{:+.2f}, {:+.2f}]".format(row["wer_difference"], *row["wer_difference_interval"])
        notes = ", ".join(
            f"{key.removesuffix('_percent').replace('_', ' ')} {value:.1f}%" for key, value in row["scorer"].items()
        )
        times = [f"{row['stage_seconds']['acoustic']:.2f}", f"{row['rtf']:.4f}"]
        sizes = [f"{row['model_bytes']:,}", f"{row['scratch_bytes']:,}"]
        cells.append([name, f"{row['wer']:.2f}", difference * (row is not rows[0]), *times, *sizes, notes])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:-1], widths[1:]), line[-1]] for line in cells)
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


def plotting_library() -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise LexitreeError("--plot needs matplotlib; run 'pip install matplotlib'") from None
    return matplotlib


def save_plot(rows: Sequence[Mapping[str, Any]], path: PathLike) -> None:
    figure = plotting_library().figure.Figure(figsize=(12, 1.4 + 0.4 * len(rows)), layout="constrained")
    errors, scoring, speed, size = figure.subplots(1, 4, sharey=True)
    places, first = range(len(rows)), rows[0]["wer"]
    for place, row in enumerate(rows):
        errors.plot([first + bound for bound in row["wer_difference_interval"]], [place, place], color="C0")
    errors.plot([row["wer"] for row in rows], places, "o", color="C0")
    errors.axvline(first, color="grey", linestyle=":")
    errors.set(xlabel="WER %, with paired 95 % interval", ylim=(len(rows) - 0.5, -0.5))
    errors.locator_params(axis="x", nbins=4)
    errors.set_yticks(places, _names(rows), parse_math=False)
    for axes, label, values in (
        (scoring, "scoring, CPU seconds", [row["stage_seconds"]["acoustic"] for row in rows]),
        (speed, "real-time factor", [row["rtf"] for row in rows]),
        (size, "megabytes, with scratch", [(row["model_bytes"] + row["scratch_bytes"]) / 1e6 for row in rows]),
    ):
        axes.bar_label(axes.barh(places, values, 0.6), fmt="%.3g", padding=2)
        axes.set(xlabel=label, xlim=(0, 1.25 * max(values) or 1))
        axes.locator_params(axis="x", nbins=4)
    with atomic_write(path) as file:
        figure.savefig(file, format=os.path.splitext(path)[1][1:].lower(), dpi=120)
