"""`lexitree compare`."""

from typing import Any

import click

from ...common.errors import ConfigError
from ..config import Config
from ..config_file import read_config
from ..presets import PRESETS
from .console import progress_display
from .file_kinds import Kind
from .flags import given_flags
from .shared import check_outputs, write_json, write_text

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@click.command(no_args_is_help=True)
@click.argument("models", nargs=-1, required=True)
@click.option("--set", "test_set", required=True, metavar="TESTSET", help="Transcribed speech.")
@click.option("--lm", metavar="LM", help="Language model (default en-us).")
@click.option("--dict", metavar="DICT", help="Pronouncing dictionary (default en-us).")
@click.option("--preset", type=click.Choice(list(PRESETS)), help="Speed against errors.")
@click.option("--network/--no-network", default=None, help="Give --no-network to compare Gaussian scorers alone.")
@click.option("--config", metavar="FILE.toml", help="Settings for all the models; flags win over them.")
@click.option("--format", type=click.Choice(["table", "json"]), default="table", help="For stdout (default table).")
@click.option("--report", "--json", metavar="FILE.json", help="Also write all figures here.")
@click.option("--plot", metavar="FILE.png", help="Also draw them, as PNG, SVG or PDF.")
def compare(
    models: tuple[str, ...],
    test_set: str,
    config: str | None,
    format: str,
    report: str | None,
    plot: str | None,
    **flags: Any,
) -> int:
    """Decode one test set with each of the acoustic MODELS, and compare them with the first."""
    from ..evaluation import comparison
    from ..evaluation.corpora import read_test_set

    check_outputs([(report, Kind.REPORT), (plot, Kind.PLOT)])
    if plot:
        if not plot.lower().endswith(_PLOT_SUFFIXES):
            raise ConfigError(f"{plot}: a plot's name must end in {', '.join(_PLOT_SUFFIXES)}")
        comparison.plotting_library()
    settings = read_config(config) if config else {}
    if settings.get("transform") or settings.get("live"):
        raise ConfigError(f"{config}: compare takes neither 'transform' nor 'live'")
    if flags["lm"]:
        settings.pop("grammar", None)
    arguments = Config.from_keys(settings | given_flags(flags)).arguments()
    with progress_display() as progress:
        rows = comparison.compare_models(models, read_test_set(test_set), arguments, progress)
    if format == "json":
        write_json(None, {"version": 1, "models": rows})
    else:
        write_text(None, comparison.as_table(rows))
    if report:
        write_json(report, {"version": 1, "models": rows})
    if plot:
        comparison.save_plot(rows, plot)
    return 1 if any(row["failures"] for row in rows) else 0
