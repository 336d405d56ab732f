"""The flags that choose a level of acoustic model, and those that add and favour words."""

import json
from pathlib import Path

import distributed
import pytest
from lexitree.decoder import LexitreeError, Recognizer
from lexitree.decoder.presets import PRESET_MODELS
from lexitree.models.pretrained import sources

HUB_NAME = "hf:tests/tiny"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hub_model(tmp_path, monkeypatch):
    """A folder stands in for the hub, and its model for the best one. It is made only if it is not cached."""

    def files(repository, progress):
        monkeypatch.syspath_prepend(Path(__file__).parents[2] / "models/pretrained")
        from tiny_models import random_network, save

        return {path.name: path for path in save(random_network(), tmp_path / "served").iterdir()}.get

    monkeypatch.setattr(sources, "HubFiles", files)
    monkeypatch.setitem(PRESET_MODELS, "best", HUB_NAME)


def test_the_network_by_flag_and_by_key(cli, sample):
    def size(*flags):
        assert cli("decode", sample, "--report", "r.json", *flags).code == 0
        return json.loads(Path("r.json").read_text())["model_bytes"]

    Path("c.toml").write_text("network = false")
    assert size("--no-network") == size("--config", "c.toml") != size("--config", "c.toml", "--network")


def test_boosts_and_bare_words_of_flags_and_config_add_up(cli, sample):
    Path("c.toml").write_text('boost = ["wether"]\n[words]\nmourninge = ""')
    run = cli("decode", sample, "--no-network", "--config", "c.toml", "--boost", "betterr", "--add-word", "zog")
    assert (run.code, [word for word in ("wether", "mourninge", "betterr", "zog") if f"{word} (" not in run.err]) == (
        0,
        [],
    )
    assert "mourninge" in Recognizer.from_config("c.toml", network=False).vocabulary
    assert cli("decode", sample, "--add-word", " ").failed_with("give a word", code=2)
    Path("c.toml").write_text("boost = [1]")
    assert cli("decode", sample, "--config", "c.toml").failed_with("'boost' must hold text", code=2)


@pytest.mark.parametrize("model", [["--preset", "best"], ["--am", HUB_NAME]])
@pytest.mark.parametrize("flags", [["--adapt"], ["--transform", "t.npz"], ["--save-transform", "t.npz"]])
def test_a_pretrained_model_does_not_adapt(cli, sample, hub_model, model, flags):
    assert cli("decode", sample, *model, *flags).failed_with("cannot adapt", code=2)


def test_greedy_needs_a_pretrained_model(cli, sample):
    assert cli("decode", sample, "--greedy").failed_with("--greedy needs a pretrained model", code=2)


def test_a_hub_model_in_a_config_resumed_and_on_a_cluster(cli, sample, hub_model):
    Path("set.tsv").write_text(f"id\taudio\none\t{sample}\ntwo\t{sample}\n")
    Path("settings").mkdir()
    Path("settings/c.toml").write_text(f'am = "{HUB_NAME}"\ngreedy = true')
    arguments = ["decode", "--set", "set.tsv", "--config", "settings/c.toml"]
    assert cli(*arguments, "-o", "out.txt").code == 0
    expected = Path("out.txt").read_text()
    assert len(expected.split()) > 2
    assert (cli(*arguments, "-o", "out.txt", "--resume").code, Path("out.txt").read_text()) == (0, expected)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as workers:
        for command in (arguments, [*arguments[:3], "--preset", "best", "--greedy"]):
            assert cli(*command, "--cluster", workers.scheduler_address).out == expected


def test_a_config_may_be_shared_with_the_server(cli, sample):
    Path("c.toml").write_text("[server]\nmax_streams = 3")
    assert cli("decode", sample, "--config", "c.toml").code == 0


def test_adapting_passes_over_a_bad_file_only_in_a_batch(cli, sample, recognizer):
    Path("bad.wav").write_text("not audio")
    with pytest.raises(LexitreeError, match=r"bad\.wav"):
        recognizer.adapt([sample, "bad.wav"])
    Path("set.tsv").write_text(f"id\taudio\tspeaker\na\tbad.wav\tone\nb\t{sample}\tone\nc\tbad.wav\ttwo\n")
    run = cli("decode", "--set", "set.tsv", "--adapt", "--save-transform", "voices")
    assert (run.code, run.out.split()[0], run.err.count("error: ")) == (1, "b", 2)
    assert [path.name for path in Path("voices").iterdir()] == ["one.npz"]


def test_an_added_dictionary_is_warned_of_once(cli, sample):
    Path("more.dict").write_text("zog Z AA G\nlonely\n")
    assert cli("decode", sample, "--add-dict", "more.dict").err.count("more.dict") == 1
