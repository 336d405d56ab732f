"""Several ways of decoding, on one test set."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...common.errors import blaming, log, require
from ...common.progress import Progress, tracked
from ..recognizer import Recognizer
from .batch import BatchSettings, Result, plan_jobs, run_job
from .columns import aligned_columns, difference_cells, rate_cell
from .report import Report, scorer_and_network
from .utterance import Utterance

# Candidates take turns at about this many utterances: a change in the machine's speed then falls on all alike,
# and each still runs long enough to warm the processor's caches.
_TURN = 10
Row = Mapping[str, Any]


class Candidate(NamedTuple):
    name: str
    # Those of `Recognizer`.
    arguments: Mapping[str, Any]
    settings: BatchSettings


class _Run:
    def __init__(self, candidate: Candidate, utterances: Sequence[Utterance]) -> None:
        self._utterances, self._settings = utterances, candidate.settings
        with blaming(candidate.name):
            self._recognizer = Recognizer(**candidate.arguments)
            for transform in self._settings.transforms.values():
                self._recognizer.check_transform(transform)
        self._recognizer.warm_up(live=self._settings.live)
        self._jobs = plan_jobs(utterances, (), by_speaker=self._recognizer.adapts and not self._settings.live)
        self.results: list[Result] = []

    def take_turn(self, turn: int, turns: int) -> None:
        first, stop = (len(self._jobs) * done // turns for done in (turn, turn + 1))
        for job in self._jobs[first:stop]:
            self.results += run_job(self._recognizer, self._settings, job)

    def report(self) -> Report:
        """In the set's order, which a run that adapts to each speaker does not keep."""
        report = Report(self._recognizer, load_seconds=0.0, has_transform=bool(self._settings.transforms))
        for result in sorted(self.results, key=lambda result: result.place):
            report.add(self._utterances[result.place], result.transcript, result.error)
        return report


def compare(candidates: Sequence[Candidate], utterances: Sequence[Utterance], progress: Progress) -> list[Row]:
    """A report for each candidate, with its WER's difference from the first's."""
    require(any(u.text is not None for u in utterances), "the test set has no references to compare with")
    runs = [_Run(candidate, utterances) for candidate in tracked(candidates, "loading", progress)]
    turns = math.ceil(len(utterances) / _TURN)
    for turn in tracked(range(turns), "decoding", progress):
        for run in runs:
            run.take_turn(turn, turns)
    for error in dict.fromkeys(result.error for run in runs for result in run.results if result.error):
        log.error("%s", error)

    reports, rows = [run.report() for run in runs], list[Row]()
    first = reports[0].score
    for candidate, report in zip(candidates, reports, strict=True):
        figures = {key: value for key, value in report.figures().items() if key not in ("load_seconds", "version")}
        rows.append({"model": candidate.name, **figures, **report.score.figures_against(first)})
    _warn_of_added_gaussians(rows)
    return rows


def _warn_of_added_gaussians(rows: Sequence[Row]) -> None:
    if "scorer" in rows[0]["scored_by"] or "network" not in rows[0]["scored_by"]:
        return
    for row in rows:
        if row["adaptation"] == "transform":
            advice = f"for the transform's own gain, put the row scorer.kind={row['scored_by']['scorer']['name']} first"
            log.warning(
                "%s: a transform also turns on the Gaussians, which the first row lacks; %s", row["model"], advice
            )


def names_of(rows: Sequence[Row]) -> list[str]:
    """Without their folders, if they still differ."""
    short = ["+".join(os.path.basename(os.path.normpath(part)) for part in row["model"].split("+")) for row in rows]
    return short if len(set(short)) == len(short) else [row["model"] for row in rows]


def megabytes(row: Row) -> float:
    return float(row["model_bytes"] + row["scratch_bytes"]) / 1e6


def as_table(rows: Sequence[Row]) -> str:
    cells = [["model", "scorer", "network", "WER % [95 %]", "against first [95 %]", "p", "scoring s", "RTF", "MB", ""]]
    for name, row in zip(names_of(rows), rows, strict=True):
        paired = difference_cells(row["wer_difference"], row["wer_difference_interval"], row["p_value"])
        notes = (f"{key.removesuffix('_percent').replace('_', ' ')} {own:.1f}%" for key, own in row["scorer"].items())
        cells.append(
            [
                name,
                *(part or "none" for part in scorer_and_network(row)),
                rate_cell(row["wer"], row["wer_interval"]),
                *(["", ""] if row is rows[0] else paired),
                *(f"{row['stage_seconds']['acoustic']:.2f}", f"{row['rtf']:.4f}", f"{megabytes(row):.2f}"),
                ", ".join(notes),
            ]
        )
    width = max(len(line[-1]) for line in cells)
    return aligned_columns([[*line[:-1], line[-1].ljust(width)] for line in cells], left=3)
