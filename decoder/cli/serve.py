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
_LEFT_OUT = set(ServerOptions.__dataclass_fields__)
_MODEL_KEYS = [key for key in [*keys_in("model", "language"), "transform"] if key not in _LEFT_OUT]
# The arguments of `Recognizer` that make the spotter of wake words, and those that it shares with the transcriber.
_WAKE_WORDS, _PRONUNCIATIONS = ("keywords", "sensitivity"), ("dictionary", "extra_dictionaries", "words")
_SPHINX_MODEL = ("am", "network", "warp", "scorer")


@click.command(params=flags_for(PlainOptions))
@setting_flags(*_MODEL_KEYS)
@config_flags
@click.option("--wyoming-port", type=int, metavar="PORT", help="Also serve Home Assistant's protocol, on this port.")
@click.option("--token", envvar="LEXITREE_TOKEN", show_envvar=True, metavar="TOKEN", help="Require it of clients.")
@click.option("--allow-origin", multiple=True, metavar="ORIGIN", help="Serve pages of this origin too; * for all.")
@click.option("--allow-host", multiple=True, metavar="NAME", help="Answer to this Host name too.")
def serve(**flags: Any) -> None:
    """Serve Vosk's WebSocket protocol, OpenAI's transcription and Realtime APIs, Wyoming, and a dictation page.

    With --wyoming-port, keywords are wake words, and other speech is still transcribed.
    """
    config = Config.from_keys(given_settings({key: flags.pop(key) for key in [*_MODEL_KEYS, "config", "option"]}))
    given = {**config.server, **given_flags(flags)}
    options = ServerOptions.from_mapping(given)
    try:
        from ..server.running import Server, listen
    except ModuleNotFoundError as error:
        raise LexitreeError(
            f"the server needs '{error.name}'; install the extra, with pip install '.[server]'"
        ) from None
    from ...models.estimation.speaker_transform import SpeakerTransform
    from ..recognizer import Recognizer
    from ..server.languages import language_code
    from ..server.service import Service

    with listen(options) as listeners:
        transform = SpeakerTransform.load(config.input.transform) if config.input.transform else None
        # Each client says whether it wants written form.
        arguments, spotter = config.changed(written=False, spoken_punctuation=False).arguments(), None
        if config.model.is_whisper and "language" in given:
            arguments["language"] = language_code(options.language)
        if options.wyoming_port is not None and config.language.has_keywords:
            shared = _PRONUNCIATIONS + (() if config.model.is_pretrained else _SPHINX_MODEL)
            spotting = {name: arguments.pop(name) for name in _WAKE_WORDS if name in arguments}
            spotter = Recognizer(**spotting, **{name: arguments[name] for name in shared if name in arguments})
        server = Server(Service(Recognizer(**arguments), options, transform, spotter), listeners)
        collect_often()
        # A stream takes Python's lock back after every kernel, and would wait 5 ms for it while a grammar is built.
        sys.setswitchinterval(0.0005)
        server.run_until_stopped()
