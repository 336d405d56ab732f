"""`lexitree compare`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from ...common.errors import blaming, log, refuse, some_of
from ..config import KEYS, Config
from .compare_rows import row_settings
from .console import progress_display
from .file_kinds import Kind
from .flags import config_flags, given_settings, setting_flags
from .shared import check_outputs, write_json, write_text

if TYPE_CHECKING:
    from ..evaluation.comparison import Candidate
    from ..evaluation.utterance import Utterance

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
# Of the settings that say how input is read, a comparison follows only these.
_INPUT_KEYS = ("set", "transform", "live")


@click.command(no_args_is_help=True)
@click.argument("rows", nargs=-1, required=True)
@click.option("--set", "set", metavar="TESTSET", help="Transcribed speech.")
@setting_flags("am", "lm", "dict", "preset", "network")
@config_flags
@click.option("--format", "form", type=click.Choice(["table", "json"]), help="For stdout (default table).")
@click.option("--report", "--json", metavar="FILE.json", help="Also write all figures here.")
@click.option("--plot", metavar="FILE.png", help="Also draw WER against RTF, as PNG, SVG or PDF.")
def compare(rows: tuple[str, ...], form: str | None, report: str | None, plot: str | None, **flags: Any) -> int:
    """Decode one test set in each of the ways that ROWS name, and compare them with the first.

    A row is an acoustic model, a config file, a preset, a language model, a speaker transform, or a setting such as
    search.beam=60. It may also name a shipped config: baseline, integer, svq, scalar, kernels, roughen, select or csvq.
    Join several with +, as in svq+fast. The flags apply to every row.
    """
    from ..evaluation import comparison, comparison_plot
    from ..evaluation.corpora import read_test_set

    settings = [row_settings(row, flags) for row in rows]
    test_set = _test_set([given_settings(flags), *settings])
    configs = list(map(Config.from_keys, settings))
    inputs = [test_set, *(path for config in configs for path in config.input_files())]
    check_outputs([(report, Kind.REPORT), (plot, Kind.PLOT)], inputs)
    if plot:
        refuse(
            not plot.lower().endswith(_PLOT_SUFFIXES), f"{plot}: a plot's name must end in {', '.join(_PLOT_SUFFIXES)}"
        )
        comparison_plot.plotting_library()
    given = {key for own in settings for key in own if KEYS[key].group == "input"}
    if unused := sorted(given.difference(_INPUT_KEYS)):
        log.warning("compare reads the audio as the test set lists it, and does not use %s", some_of(unused))
    utterances = read_test_set(test_set)
    candidates = [_candidate(row, config, utterances) for row, config in zip(rows, configs, strict=True)]
    with progress_display() as progress:
        figures = comparison.compare(candidates, utterances, progress)
    if form == "json":
        write_json(None, {"version": 1, "models": figures})
    else:
        write_text(None, comparison.as_table(figures))
    if report:
        write_json(report, {"version": 1, "models": figures})
    if plot:
        comparison_plot.save_plot(figures, plot)
    return 1 if any(row["failures"] for row in figures) else 0


def _test_set(settings: Sequence[Mapping[str, Any]]) -> str:
    named = sorted({own["set"] for own in settings if "set" in own})
    refuse(not named, "give the speech to compare on with --set")
    refuse(len(named) > 1, f"the configs name different test sets ({some_of(named)}); choose one with --set")
    return str(named[0])


def _candidate(row: str, config: Config, utterances: Sequence["Utterance"]) -> "Candidate":
    from ..evaluation.batch import BatchSettings
    from ..evaluation.comparison import Candidate
    from .run import load_transforms

    with blaming(row):
        transforms = load_transforms(config.input.transform, (utterance.speaker for utterance in utterances))
        return Candidate(row, config.arguments(), BatchSettings(live=bool(config.input.live), transforms=transforms))
