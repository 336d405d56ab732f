"""`lexitree serve`: its flags, and loading the model."""

import sys
from typing import Any

import click

from ...common.errors import LexitreeError
from ..config import Config
from ..server.options import PlainOptions, ServerOptions
from .flags import config_flags, given_flags, given_settings, keys_in, setting_flags
from .garbage import collect_often
from .shared import flags_for

# The flags of `decode` that `serve` has too. One of the server's own keeps its meaning.
_LEFT_OUT = {"keyword", "keywords", "sensitivity", *ServerOptions.__dataclass_fields__}
_MODEL_KEYS = [key for key in [*keys_in("model", "language"), "transform"] if key not in _LEFT_OUT]


@click.command(params=flags_for(PlainOptions))
@setting_flags(*_MODEL_KEYS)
@config_flags
@click.option("--token", envvar="LEXITREE_TOKEN", show_envvar=True, metavar="TOKEN", help="Require it of clients.")
@click.option("--allow-origin", multiple=True, metavar="ORIGIN", help="Serve pages of this origin too; * for all.")
@click.option("--allow-host", multiple=True, metavar="NAME", help="Answer to this Host name too.")
def serve(**flags: Any) -> None:
    """Serve Vosk's WebSocket protocol, OpenAI's transcription API and a dictation page, on one port."""
    config = Config.from_keys(given_settings({key: flags.pop(key) for key in [*_MODEL_KEYS, "config", "option"]}))
    options = ServerOptions.from_mapping({**config.server, **given_flags(flags)})
    try:
        from ..server.running import Server, listen
    except ModuleNotFoundError as error:
        raise LexitreeError(
            f"the server needs '{error.name}'; install the extra, with pip install '.[server]'"
        ) from None
    from ...models.estimation.speaker_transform import SpeakerTransform
    from ..recognizer import Recognizer
    from ..server.service import Service

    with listen(options) as listener:
        transform = SpeakerTransform.load(config.input.transform) if config.input.transform else None
        # Each client says whether it wants written form.
        recognizer = Recognizer(**config.changed(written=False, spoken_punctuation=False).arguments())
        server = Server(Service(recognizer, options, transform), listener)
        collect_often()
        # A stream takes Python's lock back after every kernel, and would wait 5 ms for it while a grammar is built.
        sys.setswitchinterval(0.0005)
        server.run_until_stopped()
