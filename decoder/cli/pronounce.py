"""`lexitree pronounce`."""

from contextlib import ExitStack

import click

from ...common.errors import log, require, some_of
from ...common.files import DEFAULT_MODEL
from ...common.progress import Progress
from .console import progress_display
from .shared import read_input_text, write_text


@click.command(no_args_is_help=True)
@click.argument("words", nargs=-1, required=True, metavar="WORD...")
@click.option(
    "--dict", "dictionary", default=DEFAULT_MODEL, metavar="DICT", help="Pronouncing dictionary (default en-us)."
)
@click.option("--nbest", type=click.IntRange(1, 100), default=1, metavar="N", help="Guesses for a word (default 1).")
def pronounce(words: tuple[str, ...], dictionary: str, nbest: int) -> None:
    """Print dictionary lines for each WORD: the known ones, else guesses. - reads words from stdin."""
    from ...lm import Pronouncer

    asked = [word for given in words for word in (read_input_text(given) if given == "-" else given).split()]
    require(asked, "no words were given")
    with ExitStack() as stack:
        # Only a first run has anything to show, and the others should not wait for a display to load.
        displays: list[Progress] = []

        def progress(stage: str, done: int, total: int) -> None:
            if not displays:
                displays.append(stack.enter_context(progress_display()))
            displays[0](stage, done, total)

        pronouncer = Pronouncer(dictionary, progress=progress)
        found = {word: pronouncer.pronounce(word, nbest) for word in asked}
    lines = (
        f"{word}{f'({number})' * (number > 1)} {phones}\n"
        for word, variants in found.items()
        for number, phones in enumerate(variants, 1)
    )
    write_text(None, "".join(lines))
    if guessed := [word for word in found if found[word] and not pronouncer.knows(word)]:
        log.info("guessed: %s", some_of(guessed, 20))
    foreign = [word for word in found if not found[word]]
    require(not foreign, f"cannot guess {some_of(foreign, 20)}: too long, or not in the letters of {dictionary}")
