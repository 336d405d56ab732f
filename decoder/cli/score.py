"""`lexitree score`."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ...common.errors import refuse
from ..evaluation.columns import aligned_columns, difference_cells, rate_cell
from .file_kinds import Kind
from .shared import check_outputs, write_json, write_text

if TYPE_CHECKING:
    from ..evaluation.scores import Score


@click.command(no_args_is_help=True)
@click.argument("references")
@click.argument("hypotheses", nargs=-1, required=True)
@click.option("--characters", "--cer", is_flag=True, help="Count characters in place of words, without the spaces.")
@click.option("--verbatim", is_flag=True, help="Do not normalise: case, punctuation and figures count as written.")
@click.option(
    "--language", metavar="CODE", help="For reading figures, such as de (default en, or as JSON results say)."
)
@click.option("--by-line", is_flag=True, help="Pair files that have no ids line by line, not as whole texts.")
@click.option("--top", type=click.IntRange(0), default=10, metavar="N", help="Commonest errors to list (default 10).")
@click.option("--format", type=click.Choice(["table", "json"]), default="table", help="For stdout (default table).")
@click.option("--report", metavar="FILE.json", help="Also write all figures here.")
@click.option("--errors", metavar="FILE", help="Write the errors, aligned with the references.")
def score(
    references: str,
    hypotheses: tuple[str, ...],
    by_line: bool,
    top: int,
    format: str,
    report: str | None,
    errors: str | None,
    **options: Any,
) -> int:
    """Count the errors of finished transcripts, and compare each of the HYPOTHESES with the first.

    Each is a file, a folder with a file for each recording, or - for standard input. It may be text, JSON, CTM, TRN,
    STM, subtitles or a TextGrid. The REFERENCES may also be any test set that decode --set takes.
    """
    from ..evaluation.matching import References

    refuse([references, *hypotheses].count("-") > 1, "standard input (-) can be read only once")
    check_outputs([(report, Kind.REPORT), (errors, Kind.ERRORS)])
    said = References(Path(references), by_line)
    scores = [said.score(Path(name), **options) for name in hypotheses]
    runs = [_figures(name, own, scores[0], top) for name, own in zip(hypotheses, scores, strict=True)]
    if format == "json":
        write_json(None, {"version": 1, "runs": runs})
    else:
        tables = [_totals(hypotheses, scores), _speakers(hypotheses, scores), *map(_commonest, runs)]
        write_text(None, "\n".join(filter(None, tables)))
    if report:
        write_json(report, {"version": 1, "runs": runs})
    if errors:
        labels = [f"{name}: " * (len(scores) > 1) for name in hypotheses]
        write_text(errors, "".join(own.aligned_errors(label) for label, own in zip(labels, scores, strict=True)))
    return 0


def _figures(name: str, own: "Score", first: "Score", top: int) -> dict[str, Any]:
    kinds: dict[str, Counter[Any]] = {
        "substitutions": own.substitutions,
        "deletions": own.deletions,
        "insertions": own.insertions,
    }
    commonest = {kind: counts.most_common(top) for kind, counts in kinds.items()}
    return {"name": name, **own.figures(), **own.figures_against(first), "commonest": commonest}


def _totals(names: Sequence[str], scores: Sequence["Score"]) -> str:
    rate, unit = ("CER", "characters") if scores[0].characters else ("WER", "words")
    cells = [["run", f"{rate} % [95 %]", "against first [95 %]", "p", unit, "sub", "del", "ins"]]
    for name, own in zip(names, scores, strict=True):
        paired = ["", ""] if own is scores[0] else difference_cells(*own.against(scores[0]))
        cells.append([name, rate_cell(own.wer, own.interval), *paired, *map(str, vars(own.counts).values())])
    return aligned_columns(cells)


def _speakers(names: Sequence[str], scores: Sequence["Score"]) -> str:
    """Nothing, unless the references name several."""
    first = scores[0]
    if len(first.speakers) < 2 or not any(utterance.speaker for utterance in first.utterances):
        return ""
    cells = [["speaker", "characters" if first.characters else "words", *names]]
    for speaker, counts in sorted(first.speakers.items()):
        rates = (f"{own.speakers[speaker].wer:.2f}" if speaker in own.speakers else "" for own in scores)
        cells.append([speaker, str(counts.words), *rates])
    return aligned_columns(cells)


def _commonest(run: dict[str, Any]) -> str:
    columns = [
        [kind, *(f"{count:3} {item if isinstance(item, str) else ' > '.join(item)}" for item, count in listed)]
        for kind, listed in run["commonest"].items()
    ]
    height = max(map(len, columns))
    rows = list(zip(*(column + [""] * (height - len(column)) for column in columns), strict=True))
    return f"The commonest errors of {run['name']}:\n{aligned_columns(rows, left=3)}" if height > 1 else ""
