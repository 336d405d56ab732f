"""`decode`: from its flags to a `Config`, and which settings of a run go together."""

import os
import sys
from typing import Any

import click

from ...common.errors import ConfigError, refuse
from ...common.files import is_regular
from ..checks import WHISPER_HAS_NO_LATTICES
from ..config import Config
from ..output.formats import FORMATS, WHOLE_FILE_FORMATS, check_suffix, format_for
from ..output.subtitles import CUE_FORMATS, check_kind
from .file_kinds import Kind
from .flags import config_flags, given_flags, given_settings, keys_in, setting_flags
from .shared import check_outputs, is_folder_name


@click.command(no_args_is_help=True)
@click.argument("audio", nargs=-1)
@setting_flags(*keys_in())
@config_flags
@click.option("--list-devices", is_flag=True, help="List the microphones.")
def decode(audio: tuple[str, ...], list_devices: bool, **flags: Any) -> int:
    """Transcribe AUDIO files, a pipe (-), a test set or the microphone.

    Results go to stdout; the real-time factor, and the WER if there are references, to stderr.
    """
    if list_devices:
        from .live import print_devices

        return print_devices()
    config = _config(bool(audio), flags)
    _check_run(audio, config)
    if config.input.live is None:
        config = config.changed(live=config.input.mic or (audio == ("-",) and not is_regular(sys.stdin.buffer)))
    needs_whole_result = config.run.cluster or config.input.each_channel or config.output.format == "textgrid"
    if config.input.mic or (config.input.live and len(audio) == 1 and not needs_whole_result):
        from .live import decode_live

        return decode_live(audio[0] if audio else None, config)
    from .batch import decode_batch

    return decode_batch(audio, config)


def _config(has_audio: bool, flags: dict[str, Any]) -> Config:
    settings, given = given_settings(flags), given_flags(flags)
    if settings.get("output") == "-":
        del settings["output"]
    begun = _begun_with(settings["output"]) if settings.get("resume") and settings.get("output") else {}
    implied = begun.get("format") if begun.get("format") in FORMATS else format_for(settings.get("output"))
    if "format" not in settings and not implied:
        check_outputs([(settings.get("output"), Kind.RESULTS)])
        check_suffix(settings.get("output"))
    settings.setdefault("format", implied or flags["format"])
    if begun.get("network") is False:
        settings.setdefault("network", False)
    refuse(flags["device"] and not settings.get("mic"), "--device needs --mic")
    for key in {"set", "mic"} - given.keys() if has_audio else ():
        settings.pop(key, None)
    config = Config.from_keys(settings)
    refuse("sensitivity" in given and not config.language.has_keywords, "--sensitivity needs --keyword or --keywords")
    return config


def _begun_with(output: str) -> dict[str, Any]:
    """The settings of the batch that is being resumed."""
    from ..evaluation.journal import recorded_settings

    return recorded_settings(os.path.join(output, "batch") if os.path.isdir(output) else output)


def _check_run(audio: tuple[str, ...], config: Config) -> None:
    source, output, run, model = config.input, config.output, config.run, config.model
    is_batch = source.test_set or source.each_channel or len(audio) > 1
    has_transform = source.transform or output.save_transform

    refuse(
        sum(map(bool, [audio, source.test_set, source.mic])) != 1,
        "give one of: audio files, - for a pipe, --set or --mic",
    )
    refuse(
        source.each_channel and (source.mic or "-" in audio), "--each-channel reads its input twice, so it needs a file"
    )
    refuse(
        source.each_channel and (source.channel or source.ref), "--each-channel goes with neither --channel nor --ref"
    )
    refuse(source.mic and source.track, "--track is for files")
    refuse(
        "-" in audio and (is_batch or run.cluster), "a pipe (-) must be the only input, and cannot go to a --cluster"
    )
    refuse(source.ref is not None and is_batch, "--ref is for one input; put several in a manifest for --set")
    refuse(run.resume and not (output.path and is_batch), "--resume needs -o, and --set or several files")
    refuse(source.mic and (source.live is False or run.cluster), "--mic is always live, and runs here")
    refuse(output.nbest and output.format not in ("text", "json"), "--nbest needs --format text or json")
    is_one_file = not output.path or (format_for(output.path, WHOLE_FILE_FORMATS) and not is_folder_name(output.path))
    refuse(
        (source.test_set or len(audio) > 1) and output.format in WHOLE_FILE_FORMATS and is_one_file,
        "subtitles and TextGrids of several inputs need -o FOLDER",
    )
    refuse(source.mic and output.format == "textgrid", "a TextGrid needs a file or a pipe, not --mic")
    if output.format in CUE_FORMATS:
        check_kind(output.format, config.subtitles)
    refuse(
        source.speakers and (source.each_channel or source.mic), "--speakers goes with neither --each-channel nor --mic"
    )
    refuse(
        source.speaker_names and not (source.each_channel or source.speakers),
        "--speaker-names needs --each-channel or --speakers",
    )
    refuse(
        source.speaker_names and source.each_channel and output.nbest,
        "a dialogue has no --nbest list; leave out --speaker-names",
    )
    refuse(
        source.transform and (model.adapt or output.save_transform),
        "--transform replaces adaptation; leave out --adapt and --save-transform",
    )
    refuse(
        (model.preset == "best" or model.is_pretrained) and (model.adapt or has_transform),
        "a pretrained model cannot adapt to a speaker; leave out --adapt, --transform and --save-transform",
    )
    refuse(
        config.language.has_keywords and (output.nbest or output.lattices or has_transform),
        "keywords have no lattices and no transform; leave out --nbest, --lattices, --transform and --save-transform",
    )
    refuse((output.nbest or output.lattices) and model.is_whisper, WHISPER_HAS_NO_LATTICES)
    refuse(source.ref == "", "--ref is empty")
    refuse(output.save_transform and not config.adapts, "--save-transform needs --adapt")
    refuse(output.save_transform and source.live and is_batch, "--save-transform with --live takes one input")
    refuse(
        output.errors and not source.test_set and source.ref is None, "--errors needs references, from --set or --ref"
    )
    if len(audio) == 1 and os.path.isdir(audio[0]):
        raise ConfigError(f"{audio[0]}: is a folder; decode it with --set")
