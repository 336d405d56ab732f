"""`lexitree train` and `lexitree export`."""

import os
import shutil
from typing import Any

import click
from click.core import ParameterSource

from ...common.errors import ConfigError, log
from ...models.estimation.options import TrainingOptions
from ...models.network.options import NetworkOptions
from .console import progress_display
from .file_kinds import Kind
from .shared import am_option, check_outputs, dictionary_arguments, dictionary_options, flags_for

_GAUSSIAN_FLAGS = ("folder", "lm", *TrainingOptions.__dataclass_fields__)
_NETWORK_FLAGS = ("noise", "rooms", *NetworkOptions.__dataclass_fields__)


@click.command(no_args_is_help=True)
@click.argument("more_sets", nargs=-1, metavar="")
@click.option("--set", "test_sets", multiple=True, required=True, metavar="TESTSET...", help="Transcribed speech.")
@am_option
@click.option("--output", "-o", required=True, metavar="OUT.npz", help="The new model.")
@click.option("--network", is_flag=True, help="Train the small network, and not the Gaussians.")
@click.option("--noise", metavar="FOLDER", help="With --network: sounds that are not speech, to train with.")
@click.option("--rooms", metavar="FOLDER", help="With --network: impulse responses, to train with.")
@click.option("--export", "folder", metavar="FOLDER", help="Also write it as a Sphinx folder.")
@click.option("--lm", metavar="LM", help="Source of rival words (default en-us; with --dict, the transcripts).")
@dictionary_options
@click.option("--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Threads (default: each core, up to 8).")
@click.pass_context
def train(
    context: click.Context,
    test_sets: tuple[str, ...],
    more_sets: tuple[str, ...],
    output: str,
    network: bool,
    **flags: Any,
) -> None:
    """Fit an acoustic model to transcribed speech. With --network, a run that is stopped resumes when repeated."""
    from ...models.formats.sphinx.folder import check_exportable, export_sphinx
    from ...models.formats.storage import save_model
    from ..evaluation.corpora import read_test_set
    from ..training import gaussians
    from ..training.network import train_network

    folder = flags["folder"]
    for parameter in context.command.params:
        if parameter.name in (_GAUSSIAN_FLAGS if network else _NETWORK_FLAGS):
            if context.get_parameter_source(parameter.name) is not ParameterSource.DEFAULT:
                raise ConfigError(f"{parameter.opts[0]} {'does not go with' if network else 'needs'} --network")
            del flags[parameter.name]
    check_outputs([(output, Kind.MODEL)])
    if flags.pop("folder", None):
        check_exportable(folder)
        flags["warp"] = False
    flags["jobs"] = flags["jobs"] or min(os.cpu_count() or 1, 8)
    flags |= dictionary_arguments(flags) | ({"work_folder": f"{output}.training"} if network else {})
    utterances = [utterance for name in (*test_sets, *more_sets) for utterance in read_test_set(name)]
    with progress_display() as progress:
        result: Any = (train_network if network else gaussians.train)(utterances, progress=progress, **flags)
    save_model(result.model, output)
    if network:
        shutil.rmtree(flags["work_folder"], ignore_errors=True)
    if folder:
        export_sphinx(result.model, folder)
    for name, reason in result.skipped.items():
        log.warning("skipped %s: %s", name, reason)
    seconds = result.model.frontend.seconds(result.frames)
    log.info(
        "%s: trained on %.1f minutes of speech; %d utterance(s) skipped", output, seconds / 60, len(result.skipped)
    )


train.params += flags_for(TrainingOptions) + flags_for(NetworkOptions)


@click.command(no_args_is_help=True)
@click.argument("model")
@click.option("--output", "-o", required=True, metavar="FOLDER", help="A new or empty folder.")
def export(model: str, output: str) -> None:
    """Write MODEL as a Sphinx folder that PocketSphinx loads. A compressed one is expanded."""
    from ...models.formats.sphinx.folder import export_sphinx
    from ...models.formats.storage import load_model

    loaded = load_model(model)
    export_sphinx(loaded, output)
    if loaded.network is not None:
        log.warning("%s: a Sphinx folder cannot hold its network, so only the Gaussians were written", model)
