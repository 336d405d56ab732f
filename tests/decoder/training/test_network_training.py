import importlib.util
import logging

import pytest
from lexitree.decoder import Recognizer, Recording, Utterance, train_network
from lexitree.models import load_model
from support import SENTENCE

TEXTS = [SENTENCE, "please open the kitchen window", "seven yellow boats were sailing home"]


@pytest.fixture
def spoken(speak):
    return [
        Utterance(str(number), Recording(speak(text)), text) for number, text in enumerate([f"yes {SENTENCE}", *TEXTS])
    ]


def test_fine_tuning_learns_the_voice_and_resumes_after_a_kill(spoken, sample, tmp_path, caplog):
    def killer(stage, done, total):
        if stage == "training" and done == 2:
            raise KeyboardInterrupt

    arguments = {"work_folder": tmp_path / "work", "epochs": 80}
    utterances = [*spoken, Utterance("missing", Recording(tmp_path / "no.wav"), "yes")]
    with pytest.raises(KeyboardInterrupt):
        train_network(utterances, progress=killer, **arguments)
    with caplog.at_level(logging.INFO, "lexitree"):
        result = train_network(utterances, **arguments)
    assert "going on from step 1 " in caplog.text
    assert result.held_out_losses[-1] < result.held_out_losses[0] and list(result.skipped) == ["missing"]
    assert Recognizer(am=result.model).transcribe(sample).text == SENTENCE


def test_another_model_gets_a_network_of_its_own(cli, spoken, data, sample, tmp_path):
    for name, part in (("a", spoken[:2]), ("b", spoken[2:])):
        (tmp_path / f"{name}.tsv").write_text("audio\ttext\n" + "".join(f"{u.audio.path}\t{u.text}\n" for u in part))
    sets, model = (tmp_path / "a.tsv", tmp_path / "b.tsv"), tmp_path / "own.npz"
    run = cli("train", "--network", "--set", *sets, "--am", data / "models/hub4wsj-semi", "-o", model, "-j", 1)
    assert run.code == 0 and "held-out loss" in run.err and "0 utterance(s) skipped" in run.err, run.err
    assert load_model(model).network is not None and not (tmp_path / "own.npz.training").exists()
    (grammar := tmp_path / "g.txt").write_text("\n".join(TEXTS))
    own = Recognizer(am=model, grammar=grammar, network=True)
    assert own.model_bytes > Recognizer(am=model, grammar=grammar, network=False).model_bytes
    assert own.transcribe(sample).text == SENTENCE


def test_flags_and_a_missing_extra_are_named(cli, tmp_path, sample, monkeypatch):
    start = ("train", "--set", sample.parent, "-o", tmp_path / "m.npz")
    assert cli(*start, "--epochs", 2).failed_with("--epochs needs --network", code=2)
    assert cli(*start, "--network", "--iterations", 2).failed_with("--iterations does not go with", code=2)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert cli(*start, "--network").failed_with("lexitree[train]")
