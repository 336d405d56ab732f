"""`decode`: its flags, and which of them go together."""

import os
import sys
from types import SimpleNamespace
from typing import Any

import click
from click.core import ParameterSource

from ...common.errors import ConfigError, refuse
from ...common.files import is_regular
from ...models.pretrained import is_pretrained
from ..output.formats import FORMATS, SUBTITLES, format_for
from ..presets import PRESETS
from .shared import am_option, dictionary_options, is_folder_name, jobs_option, merged_settings, track_option
from .subtitle_flags import subtitle_options, subtitle_rules


@click.command(no_args_is_help=True)
@click.argument("audio", nargs=-1)
@click.option("--set", metavar="TESTSET", help="Decode a manifest, a corpus or a folder of audio.")
@click.option("--mic", is_flag=True, help="Decode the microphone until Ctrl-C.")
@click.option("--live/--no-live", default=None, help="Treat input as a microphone's (default for a pipe).")
@am_option
@click.option("--network/--no-network", default=None, help="Use the small network (default where one fits the model).")
@click.option("--greedy", is_flag=True, help="A pretrained model's own letters, with no language model.")
@click.option("--lm", metavar="LM", help="Language model: ARPA, .lm.bin, .DMP, or en-us (default).")
@click.option("--grammar", metavar="FILE", help="JSGF, FSG or a list of phrases, in place of a language model.")
@click.option("--reject", is_flag=True, help="Give no words for speech outside the grammar.")
@dictionary_options
@click.option("--boost", multiple=True, metavar="PHRASE", help="Favour a name or a term.")
@click.option(
    "--keyword", multiple=True, metavar="PHRASE", help="Report only this phrase; 'PHRASE /0.7/' sets its sensitivity."
)
@click.option("--keywords", metavar="FILE", help="The same, for a phrase on each line.")
@click.option(
    "--sensitivity",
    type=click.FloatRange(0, 1),
    metavar="S",
    help="Higher misses fewer keywords, with more false alarms (default 0.5).",
)
@click.option("--written/--no-written", default=False, help="Write numbers in figures, and capitals.")
@click.option(
    "--spoken-punctuation/--no-spoken-punctuation",
    default=False,
    help="Obey 'comma', 'period', 'new line' and the like.",
)
@click.option("--rescore", metavar="LM", help="Rescore lattices with an ARPA or KenLM binary model.")
@click.option("--preset", type=click.Choice(list(PRESETS)), default="default", help="Speed against errors.")
@click.option("--adapt/--no-adapt", default=None, help="Adapt to each speaker (default with --preset accurate).")
@click.option("--warp/--no-warp", default=True, help="Fit each input's spectra to the model (default).")
@click.option("--transform", metavar="PATH", help="Use a saved speaker transform, or a folder of them.")
@click.option("--save-transform", metavar="PATH", help="Save what --adapt learns; a folder for several speakers.")
@click.option("--config", metavar="FILE.toml", help="Settings; flags win over them.")
@click.option("--option", "-O", multiple=True, metavar="TABLE.KEY=VALUE", help="One setting, such as search.beam=100.")
@click.option("--format", type=click.Choice(FORMATS), default="text", help="By default as -o ends, or text.")
@click.option("--output", "-o", metavar="FILE", help="Write results here; a folder for subtitles of several inputs.")
@click.option("--nbest", type=click.IntRange(0, 10_000), default=0, metavar="N", help="Give N alternatives.")
@click.option("--lattices", metavar="FOLDER", help="Write an HTK SLF lattice for each input.")
@click.option("--ref", metavar="TEXT", help="What one input says, or a file of that, for the WER.")
@click.option("--report", metavar="FILE.json", help="Write error counts, times and sizes.")
@click.option("--errors", metavar="FILE", help="Write the errors, aligned with the references.")
@jobs_option
@click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option("--resume", is_flag=True, help="Go on with a batch that was stopped; needs -o.")
@click.option(
    "--rate", type=click.IntRange(1000, 768_000), metavar="HZ", help="Rate of raw 16-bit input, or of the microphone."
)
@click.option("--channel", type=click.IntRange(1), metavar="N", help="Use only this channel, counted from 1.")
@click.option("--each-channel", is_flag=True, help="A transcript for each channel, as for the parties of a call.")
@track_option
@subtitle_options
@click.option("--device", metavar="NAME", help="Microphone, by number or name.")
@click.option("--list-devices", is_flag=True, help="List the microphones.")
@click.pass_context
def decode(context: click.Context, audio: tuple[str, ...], list_devices: bool, **flags: Any) -> int:
    """Transcribe AUDIO files, a pipe (-), a test set or the microphone.

    Results go to stdout; the real-time factor, and the WER if there are references, to stderr.
    """
    if list_devices:
        from .live import print_devices

        return print_devices()
    settings = _settings(context, flags)
    subtitle_rules(settings)
    if settings["network"] is None and _begun_with(settings).get("network") is False:
        settings["network"] = False
    settings.pop("server", None)
    if flags["device"] and not settings["mic"]:
        raise ConfigError("--device needs --mic")
    if flags["sensitivity"] is not None and not (settings["keyword"] or settings["keywords"]):
        raise ConfigError("--sensitivity needs --keyword or --keywords")
    if audio:
        settings |= {
            key: None for key in ("set", "mic") if context.get_parameter_source(key) is ParameterSource.DEFAULT
        }
    _check_combination(audio, settings)
    if settings["live"] is None:
        settings["live"] = settings["mic"] or (audio == ("-",) and not is_regular(sys.stdin.buffer))
    if settings["mic"] or (
        settings["live"] and len(audio) == 1 and not (settings["cluster"] or settings["each_channel"])
    ):
        from .live import decode_live

        return decode_live(audio[0] if audio else None, settings)
    from .batch import decode_batch

    return decode_batch(audio, settings, _defaults)


def _defaults() -> dict[str, Any]:
    context = decode.make_context("decode", ["-"])
    return _settings(context, context.params)


def _settings(context: click.Context, flags: dict[str, Any]) -> dict[str, Any]:
    is_implied = context.get_parameter_source("format") is ParameterSource.DEFAULT
    settings = merged_settings(context, flags | {"format": None if is_implied else flags["format"]})
    if settings["format"] is None:
        begun = _begun_with(settings).get("format")
        settings["format"] = begun if begun in FORMATS else format_for(settings["output"]) or flags["format"]
    return settings


def _begun_with(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of the batch that is being resumed, if one is."""
    if not (settings.get("resume") and settings["output"]):
        return {}
    from ..evaluation.journal import recorded_settings

    is_folder = os.path.isdir(settings["output"])
    return recorded_settings(os.path.join(settings["output"], "batch") if is_folder else settings["output"])


def _check_combination(audio: tuple[str, ...], settings: dict[str, Any]) -> None:
    given = SimpleNamespace(**settings)
    is_batch, sources = given.set or given.each_channel or len(audio) > 1, [audio, given.set, given.mic]
    adapts = PRESETS[given.preset].adapt if given.adapt is None else given.adapt

    refuse(sum(map(bool, sources)) != 1, "give one of: audio files, - for a pipe, --set or --mic")
    refuse(
        given.each_channel and (given.mic or "-" in audio), "--each-channel reads its input twice, so it needs a file"
    )
    refuse(given.each_channel and (given.channel or given.ref), "--each-channel goes with neither --channel nor --ref")
    refuse(given.mic and given.track, "--track is for files")
    refuse(
        "-" in audio and (is_batch or given.cluster), "a pipe (-) must be the only input, and cannot go to a --cluster"
    )
    refuse(given.ref is not None and is_batch, "--ref is for one input; put several in a manifest for --set")
    refuse(given.resume and not (given.output and is_batch), "--resume needs -o, and --set or several files")
    refuse(given.mic and (given.live is False or given.cluster), "--mic is always live, and runs here")
    refuse(given.nbest and given.format not in ("text", "json"), "--nbest needs --format text or json")
    is_one_file = not given.output or (format_for(given.output, SUBTITLES) and not is_folder_name(given.output))
    refuse(is_batch and given.format in SUBTITLES and is_one_file, "subtitles of several inputs need -o FOLDER")
    refuse(
        given.transform and (given.adapt or given.save_transform),
        "--transform replaces adaptation; leave out --adapt and --save-transform",
    )
    refuse(
        (given.preset == "best" or is_pretrained(given.am))
        and (given.adapt or given.transform or given.save_transform),
        "a pretrained model cannot adapt to a speaker; leave out --adapt, --transform and --save-transform",
    )
    refuse(
        (given.keyword or given.keywords)
        and (given.nbest or given.lattices or given.transform or given.save_transform),
        "keywords have no lattices and no transform; leave out --nbest, --lattices, --transform and --save-transform",
    )
    refuse(given.ref == "", "--ref is empty")
    refuse(given.save_transform and not adapts, "--save-transform needs --adapt")
    refuse(given.save_transform and given.live and is_batch, "--save-transform with --live takes one input")
    refuse(given.errors and not given.set and given.ref is None, "--errors needs references, from --set or --ref")
    if len(audio) == 1 and os.path.isdir(audio[0]):
        raise ConfigError(f"{audio[0]}: is a folder; decode it with --set")
