"""`lexitree info`."""

import click

from ...common.files import DEFAULT_MODEL
from .shared import write_text


@click.command()
@click.argument("model", default=DEFAULT_MODEL)
def info(model: str) -> None:
    """Check an acoustic MODEL and describe it."""
    from ...models.formats.storage import load_model
    from ...models.scorer_choice import choose_scorer

    loaded = load_model(model)
    frontend, phones, tying, weights = loaded.frontend, loaded.phones, loaded.tying, loaded.mixtures.weights
    scorer = choose_scorer(loaded, {})[1]
    extras = {"noise removal": frontend.remove_noise, "dither": frontend.dither, "LDA": frontend.lda}
    facts = {
        "scorer": f"{loaded.scorer_kind}, {scorer.model_bytes:,} bytes in memory",
        "scratch": f"{scorer.scratch_bytes:,} bytes for each thread",
        "tying": f"{tying.kind}, {tying.senones:,} senones",
        "codebooks": f"{tying.codebooks:,} of {weights.shape[2]} Gaussians",
        "mixtures": f"{(weights > 0).sum(axis=2).mean():.1f} Gaussians on average",
        "streams": " + ".join(map(str, tying.stream_sizes)) + " dimensions",
        "HMMs": f"{phones.states} states, {len(phones.contexts):,} triphones",
        "phones": " ".join(phones.names),
        "fillers": " ".join(["<sil>", *loaded.noises]),
        "audio": f"{frontend.sample_rate} Hz",
        "filters": f"{frontend.filters}, from {frontend.low_hz:g} to {frontend.high_hz:g} Hz",
        "features": ", ".join([frontend.feature, f"{frontend.transform} transform", *filter(extras.get, extras)]),
        "occupancy": "unknown" if loaded.occupancy is None else f"{loaded.occupancy.sum():,.0f} training frames",
    }
    write_text(None, "".join(f"{name:10} {fact}\n" for name, fact in facts.items()))
