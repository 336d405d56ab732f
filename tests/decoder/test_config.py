"""What follows from the fields of `Config`."""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import pytest
from lexitree.decoder import Final, Recognizer
from lexitree.decoder.cli.decode import decode
from lexitree.decoder.config import KEYS, SETTINGS, Config
from lexitree.decoder.settings import settings_of

RELEASED_ARGUMENTS = (
    "am lm grammar dictionary extra_dictionaries words boost keywords sensitivity written spoken_punctuation preset "
    "network greedy rescore reject adapt warp search scorer endpointing"
)


def test_each_setting_has_its_own_name_key_and_flag():
    assert len(list(settings_of(Config, ()))) == len(SETTINGS) == len(KEYS)
    assert {flag.name for flag in decode.params} >= {key for key, own in KEYS.items() if own.has_flag}


def test_the_released_arguments_are_taken_and_others_refused():
    assert inspect.signature(Recognizer).parameters.keys() >= set(RELEASED_ARGUMENTS.split())
    with pytest.raises(TypeError, match="jobs"):
        Recognizer(jobs=2)


def test_a_config_is_frozen_and_does_not_follow_its_callers_lists():
    boost, search = ["numba"], {"beam": 50}
    config = Config.from_arguments(boost=boost, search=search, words="zog", extra_dictionaries="more.dict")
    boost.clear(), search.clear()
    expected = {"boost": ("numba",), "search": {"beam": 50}, "words": {"zog": None}}
    assert config.arguments() == expected | {"extra_dictionaries": ("more.dict",)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.model.preset = "fast"


def test_a_stream_may_have_its_own_endpointing(recognizer, samples):
    def finals_before_the_end(**options):
        stream = recognizer.stream(**options)
        events = stream.feed(samples) + stream.feed(bytes(48_000))
        stream.finish()
        return sum(isinstance(event, Final) for event in events)

    assert (finals_before_the_end(), finals_before_the_end(endpointing={"pause_seconds": 5})) == (1, 0)


def test_a_journal_with_empty_settings_and_no_spaces_is_resumed(cli, sample, tmp_path, monkeypatch):
    """As version 1 wrote it."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(sample, "a.wav")
    Path("set.tsv").write_text("id\taudio\none\ta.wav\n")
    arguments, journal = ["decode", "--set", "set.tsv", "-o", "out.json", "--written"], Path("out.json.resume")
    assert cli(*arguments).code == 0
    header, line = map(json.loads, journal.read_text().splitlines())
    header["settings"] |= dict.fromkeys(("sensitivity", "cue_lines", "mic"))
    del header["settings"]["search"], line["segments"]
    line |= {"words": [["Stop.\n", 0, 1, 1], ["Go", 1, 2, 1]], "spoken": [["stop", 0, 1, 1], ["go", 1, 2, 1]]}
    journal.write_text(f"{json.dumps(header | {'version': 1})}\n{json.dumps(line)}\n")
    assert cli(*arguments, "--resume").code == 0
    assert json.loads(Path("out.json").read_text())["text"] == "Stop.\nGo"
    assert cli(*arguments, "--resume", "--cue-lines", "1").failed_with("cue_lines", code=2)
