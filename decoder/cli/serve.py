"""`lexitree serve`: its flags, and loading the model."""

import sys
from typing import Any

import click
from click.core import ParameterSource

from ...common.errors import LexitreeError
from ..config import recognizer_arguments
from ..server.options import PlainOptions, ServerOptions
from .decode import decode
from .garbage import collect_often
from .shared import flags_for, merged_settings

# The flags of `decode` that `serve` has too.
_MODEL_FLAGS = (
    *("am", "lm", "grammar", "reject", "dict", "add_dict", "words", "rescore"),
    *("boost", "network", "greedy", "preset", "adapt", "warp", "transform", "config", "option"),
)


@click.command(params=[*flags_for(PlainOptions), *(flag for flag in decode.params if flag.name in _MODEL_FLAGS)])
@click.option("--token", envvar="LEXITREE_TOKEN", show_envvar=True, metavar="TOKEN", help="Require it of clients.")
@click.option("--allow-origin", multiple=True, metavar="ORIGIN", help="Serve pages of this origin too; * for all.")
@click.option("--allow-host", multiple=True, metavar="NAME", help="Answer to this Host name too.")
@click.pass_context
def serve(context: click.Context, **flags: Any) -> None:
    """Serve Vosk's WebSocket protocol, OpenAI's transcription API and a dictation page, on one port."""
    settings = merged_settings(context, {name: flags.pop(name) for name in _MODEL_FLAGS} | {"output": None})
    given = {key: flags[key] for key in flags if context.get_parameter_source(key) is not ParameterSource.DEFAULT}
    options = ServerOptions.from_mapping(settings.get("server", {}) | given)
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
        transform = SpeakerTransform.load(settings["transform"]) if settings["transform"] else None
        # The server writes words itself, where a client asks for that.
        settings |= {"written": False, "spoken_punctuation": False}
        recognizer = Recognizer(**recognizer_arguments(settings))
        server = Server(Service(recognizer, options, transform), listener)
        collect_often()
        # A stream takes Python's lock back after every kernel, and would wait 5 ms for it while a grammar is built.
        sys.setswitchinterval(0.0005)
        server.run_until_stopped()
