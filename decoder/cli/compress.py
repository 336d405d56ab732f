"""`lexitree compress`: a subcommand for each method, with flags made from its options."""

import time
from typing import TYPE_CHECKING, Any

import click

from ...common.errors import log
from ...common.progress import Progress, tracked
from ...models.compression.options import METHODS
from .console import progress_display
from .file_kinds import Kind
from .shared import am_option, check_outputs, flags_for

if TYPE_CHECKING:
    from ...common.arrays import Array
    from ...frontend.features.settings import FrontendSettings
    from ...models.scorers.interface import Scorer

# Quantizers need no more than this many frames, and take every so many to hear more speakers.
_FRAME_STRIDE, _ENOUGH_FRAMES = 5, 500_000


@click.group()
def compress() -> None:
    """Make a smaller or faster acoustic model."""


def _add_command(method: str) -> None:
    @compress.command(method, help=METHODS[method].__doc__)
    @am_option
    @click.option("--output", "-o", required=True, metavar="OUT.npz", help="The new model.")
    def command(am: str, output: str, test_set: str | None = None, **options: Any) -> None:
        from ...models import compression
        from ...models.formats import storage
        from ...models.scorer_choice import choose_scorer

        METHODS[method].from_mapping(options)
        check_outputs([(output, Kind.MODEL)])
        began, source = time.perf_counter(), storage.load_model(am)
        with progress_display() as progress:
            speech = {"features": _features(test_set, source.frontend, progress)} if test_set else {}
            model = compression.compress(source, method, progress=progress, **speech, **options)
        before, after = (choose_scorer(each, {})[1] for each in (source, model))
        storage.save_model(model, output)
        log.info("%s, made in %.0f s: %s", output, time.perf_counter() - began, _outcome(before, after))

    if method == "scalar":
        command.params.append(
            click.Option(["--set", "test_set"], metavar="TESTSET", help="Fit the quantizer to this audio.")
        )
    command.params += flags_for(METHODS[method])


for _method in METHODS:
    _add_command(_method)


def _outcome(before: "Scorer", after: "Scorer") -> str:
    old, new = (scorer.model_bytes + scorer.scratch_bytes for scorer in (before, after))
    change = f"saves {old - new:,} bytes" if new <= old else f"costs {new - old:,} bytes more"
    return (
        f"{after.model_bytes:,} bytes in memory and {after.scratch_bytes:,} for each thread, from "
        f"{before.model_bytes:,} and {before.scratch_bytes:,}; it {change}, at {100 * new / old:.0f} % of the size"
    )


def _features(test_set: str, settings: "FrontendSettings", progress: Progress) -> "Array":
    import numpy as np

    from ..evaluation.corpora import read_test_set
    from ..streaming.inputs import features_of

    kept, count = [np.zeros((0, sum(settings.stream_sizes)), np.float32)], 0
    for utterance in tracked(read_test_set(test_set), "reading speech", progress):
        for features in features_of(utterance.audio, settings):
            kept.append(features.values[~features.silent][::_FRAME_STRIDE].copy())
            count += len(kept[-1])
        if count >= _ENOUGH_FRAMES:
            break
    return np.concatenate(kept)
