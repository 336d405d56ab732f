"""`lexitree compare`, and what every report says of the models that scored."""

import json
import shutil
from pathlib import Path

import pytest
from lexitree.decoder import Recognizer
from lexitree.decoder.config import Config
from lexitree.decoder.config_file import read_config, shipped_configs
from lexitree.models import compress, save_model
from lexitree.models.scorers import SCORERS
from support import SENTENCE, TINY_ARPA


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch, sample):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sample, "a.wav")
    lines = [f"u{number}\ta.wav\t{SENTENCE}{' today' * number}\ts{number % 2}\n" for number in range(3)]
    Path("t.tsv").write_text("id\taudio\ttext\tspeaker\n" + "".join(lines))
    Path("baseline.toml").write_text('network = false\nscorer = "baseline"')
    Path("mine.toml").write_text('[scorer]\nkind = "roughen"')


@pytest.fixture
def compare(cli):
    def run(*arguments):
        done = cli("compare", "--set", "t.tsv", "--report", "r.json", *arguments)
        assert done.code == 0, done.err
        return json.loads(Path("r.json").read_text())["models"], done

    return run


def scorers(rows):
    return [row["scored_by"].get("scorer", {}).get("name") for row in rows]


def test_any_mix_of_rows(compare):
    Path("tiny.arpa").write_text(TINY_ARPA)
    names = ["baseline.toml", "mine.toml", "integer", "fast", "en-us", "tiny.arpa", "integer+search.beam=60"]
    rows, run = compare(*names, "--plot", "p.png")
    assert scorers(rows) == ["baseline", "roughen", "integer", None, None, None, "integer"]
    assert ["network" in row["scored_by"] for row in rows] == [False, True, False, True, True, True, False]
    assert rows[3]["scored_by"]["network"]["name"] == "shipped convolutional"
    assert (rows[4]["deletions"], rows[4]["words"]) == (3, 30) and rows[5]["wer"] > 50
    for name, row, line in zip(names, rows, run.out.splitlines()[1:], strict=True):
        assert line.split()[:2] == [name, scorers([row])[0] or "none"]
        assert "{:.2f} [{:.1f}, {:.1f}]".format(row["wer"], *row["wer_interval"]) in line
        assert row["wer_difference"] == pytest.approx(row["wer"] - rows[0]["wer"])
        assert row["model_bytes"] == sum(part["bytes"] for part in row["scored_by"].values()) > 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_every_shared_config_is_used(compare, cli):
    Path("b.toml").write_text('scorer = "integer"')
    (row,), _ = compare("--config", "baseline.toml", "--config", "b.toml", "en-us")
    assert {role: part["name"] for role, part in row["scored_by"].items()} == {"scorer": "integer"}
    run = cli("decode", "a.wav", "--config", "baseline.toml", "--config", "b.toml")
    assert "scorer: integer (" in run.err


def test_a_model_that_a_config_scores_otherwise(compare, default_model):
    save_model(compress(default_model, "roughen"), "rough.npz")
    rows, run = compare("--config", "baseline.toml", "rough.npz", "rough.npz+mine.toml")
    assert scorers(rows) == ["baseline", "roughen"]
    assert run.err.count("rough.npz: its own scorer is roughen") == 1


def test_flags_win_over_configs_but_not_over_named_rows(compare):
    rows, run = compare("--network", "--preset", "accurate", "baseline.toml+fast")
    assert (list(rows[0]["scored_by"]), rows[0]["adaptation"]) == (["scorer", "network"], None)
    assert "baseline.toml: its 'network' is not used" in run.err


def test_a_transform_turns_the_gaussians_on_and_says_so(compare, cli, recognizer):
    recognizer.adapt(["a.wav"]).save("spk.npz")
    Path("adapting.toml").write_text("adapt = true")
    rows, run = compare("default", "spk.npz", "adapting.toml")
    assert [row["adaptation"] for row in rows] == [None, "transform", "unsupervised"]
    assert scorers(rows) == [None, "integer", "integer"]
    assert "spk.npz: a transform also turns on the Gaussians" in run.err and "integer with transform" in run.out
    # The adapting row decodes speaker by speaker, and is still paired utterance by utterance.
    assert rows[2]["wer_difference_interval"] == [0, 0]

    run = cli("decode", "a.wav", "--transform", "spk.npz", "--report", "d.json")
    gaussians = Recognizer(network=False).model_bytes
    assert json.loads(Path("d.json").read_text())["model_bytes"] == recognizer.model_bytes + gaussians
    assert "scorer: integer with transform, network: shipped" in run.err


def test_there_is_a_shipped_config_for_each_scorer():
    models = {name: Config.from_keys(read_config(name)).model for name in shipped_configs()}
    assert {name: (model.scorer["kind"], model.network) for name, model in models.items()} == {
        kind: (kind, False) for kind in SCORERS
    }
    Path("svq").write_text("network = true")
    assert read_config("svq") == {"network": True}


@pytest.mark.parametrize(
    ("arguments", "message", "code"),
    [
        ("--set t.tsv en-us rougen", "did you mean 'roughen'", 1),
        ("--set t.tsv svq.toml", "svq.toml: no such model, file", 1),
        ("--set t.tsv search.bean=1", "did you mean 'beam'", 2),
        ("--set t.tsv scorer.kind=sqv", "scorer.kind=sqv: unknown scorer", 2),
        ("--set t.tsv a.wav", "a.wav", 1),
        ("baseline.toml", "--set", 2),
        ("--set t.tsv en-us --plot p.jpg", "must end in", 2),
    ],
)
def test_bad_rows(cli, arguments, message, code):
    assert cli("compare", *arguments.split()).failed_with(message, code=code)
