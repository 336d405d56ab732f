"""`lexitree lm`."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import click

from ...common.errors import ConfigError, blaming, log, some_of
from .file_kinds import Kind
from .shared import check_outputs, dictionary_arguments, dictionary_options, read_input_text, write_text

_output_option = click.option(
    "--output", "-o", required=True, metavar="OUT.arpa", help="Gzipped if it ends in .gz; - is stdout."
)


def _sentences(paths: Sequence[str]) -> Iterator[str]:
    from ...lm.words.text import sentences_of

    for path in paths:
        yield from sentences_of(read_input_text(path))


@click.group()
def lm() -> None:
    """Build, convert and measure language models."""


@lm.command(no_args_is_help=True)
@click.argument("text", nargs=-1, required=True)
@_output_option
@click.option("--order", type=click.IntRange(1, 6), default=3, help="Longest n-gram (default 3).")
@click.option("--mix", metavar="LM", help="Interpolate with this model, such as en-us.")
@click.option("--weight", type=click.FloatRange(0, 1, True, True), help="Share of TEXT in the mix (default 0.5).")
@click.option("--missing", metavar="FILE", help="List here all the words that have no pronunciation.")
@dictionary_options
def build(
    text: tuple[str, ...],
    output: str,
    order: int,
    mix: str | None,
    weight: float | None,
    missing: str | None,
    **flags: Any,
) -> None:
    """Build a modified Kneser-Ney model from plain TEXT files; a line ends a sentence."""
    import numpy as np

    from ...lm import build_lm, load_lm, mix_lms, save_lm
    from ...lm.ngram.model import MARKERS
    from ...lm.words.dictionary import fold
    from ...lm.words.vocabulary import DictionarySources

    if weight is not None and mix is None:
        raise ConfigError("--weight needs --mix")
    check_outputs([(output, Kind.LM), (missing, Kind.WORDS)], text)
    began, sources = time.perf_counter(), DictionarySources(*dictionary_arguments(flags).values())
    known = {fold(word) for word, _ in sources.main_entries() + sources.added_entries()}
    sentences, other = list(_sentences(text)), None if mix is None else load_lm(mix)
    with blaming(", ".join(text)):
        model = build_lm(sentences, order)
    by_frequency = (model.words[number] for number in np.argsort(-model.levels[0].log_prob, kind="stable"))
    unspoken = [word for word in by_frequency if word not in known and word not in MARKERS]
    if other is not None:
        model = mix_lms(model, other, weight or 0.5)
    save_lm(model, output)
    if missing:
        write_text(missing, "".join(word + "\n" for word in unspoken))
    if unspoken:
        message = "%d word(s) are not in the dictionary, so their pronunciations will be guessed: %s"
        log.warning(
            message,
            len(unspoken),
            some_of(unspoken, 20) + " (--missing FILE lists all)" * (len(unspoken) > 20 and not missing),
        )
    counts = ", ".join(f"{len(level.keys):,} {order}-grams" for order, level in enumerate(model.levels, 1))
    log.info("%s: %s, in %.1f s", output, counts, time.perf_counter() - began)


@lm.command(no_args_is_help=True)
@click.argument("model")
@_output_option
def convert(model: str, output: str) -> None:
    """Write a .lm.bin, .DMP or ARPA MODEL, or en-us, as ARPA."""
    from ...lm import load_lm, save_lm

    check_outputs([(output, Kind.LM)])
    save_lm(load_lm(model), output)


@lm.command(no_args_is_help=True)
@click.argument("model")
@click.argument("text", nargs=-1, required=True)
def perplexity(model: str, text: tuple[str, ...]) -> None:
    """The perplexity of MODEL on TEXT files, leaving out unknown words."""
    from ...lm import load_lm
    from ...lm.ngram import evaluation

    loaded, sentences = load_lm(model), list(_sentences(text))
    with blaming(", ".join(text)):
        found = evaluation.perplexity(loaded, sentences)
    unknown = f"{found.unknown_words} unknown ({100 * found.unknown_words / found.words:.2f}%)"
    write_text(
        None, f"perplexity {found.perplexity:.3f} over {found.sentences} sentences, {found.words} words; {unknown}\n"
    )
