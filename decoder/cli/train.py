"""`lexitree train` and `lexitree export`."""

import os
from typing import Any

import click

from ...common.errors import log
from ...models.estimation.options import TrainingOptions
from .console import progress_display
from .shared import am_option, check_outputs, dictionary_arguments, dictionary_options, flags_for


@click.command(no_args_is_help=True)
@click.option("--set", "test_set", required=True, metavar="TESTSET", help="Transcribed speech.")
@am_option
@click.option("--output", "-o", required=True, metavar="OUT.npz", help="The new model.")
@click.option("--export", "folder", metavar="FOLDER", help="Also write it as a Sphinx folder.")
@click.option("--lm", metavar="LM", help="Source of rival words (default en-us; with --dict, the transcripts).")
@dictionary_options
@click.option("--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Threads (default: each core, up to 8).")
def train(test_set: str, am: str, output: str, folder: str | None, jobs: int | None, **flags: Any) -> None:
    """Fit an acoustic model to transcribed speech."""
    from ...models.formats.sphinx.folder import check_exportable, export_sphinx
    from ...models.formats.storage import save_model
    from ..training import gaussians

    check_outputs([output])
    if folder:
        check_exportable(folder)
        flags["warp"] = False
    jobs = jobs or min(os.cpu_count() or 1, 8)
    words = dictionary_arguments(flags)
    with progress_display() as progress:
        result = gaussians.train(test_set, am=am, jobs=jobs, progress=progress, **words, **flags)
    save_model(result.model, output)
    if folder:
        export_sphinx(result.model, folder)
    for name, reason in result.skipped.items():
        log.warning("skipped %s: %s", name, reason)
    seconds = result.model.frontend.seconds(result.frames)
    log.info(
        "%s: trained on %.1f minutes of speech; %d utterance(s) skipped", output, seconds / 60, len(result.skipped)
    )


train.params += flags_for(TrainingOptions)


@click.command(no_args_is_help=True)
@click.argument("model")
@click.option("--output", "-o", required=True, metavar="FOLDER", help="A new or empty folder.")
def export(model: str, output: str) -> None:
    """Write MODEL as a Sphinx folder that PocketSphinx loads. A compressed one is expanded."""
    from ...models.formats.sphinx.folder import export_sphinx
    from ...models.formats.storage import load_model

    export_sphinx(load_model(model), output)
