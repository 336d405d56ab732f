import dataclasses
import tempfile

import numpy as np
import pocketsphinx
import pytest
import soundfile
from lexitree.decoder import Recording, Utterance, read_test_set, train
from lexitree.decoder.training import forced_set
from lexitree.models import export_sphinx, load_model
from lexitree.models.estimation.options import TrainingOptions
from lexitree.models.estimation.posteriors import PosteriorModel
from lexitree.models.estimation.reestimation import Accumulator, reestimate
from scipy.special import softmax
from support import SENTENCE, TYINGS, log_densities, plain_scores, random_features, random_model


@pytest.mark.parametrize("tying", TYINGS)
def test_an_em_step_matches_the_textbook(tying):
    model = random_model(tying, size=3)
    mixtures, features, senones = model.mixtures, random_features(model, 4500), np.arange(4500) % 45
    found, totals = PosteriorModel(mixtures)(features, senones), Accumulator(mixtures)
    totals.add(features, senones, found)
    plain = TrainingOptions(prior_frames=0, weight_prior_frames=0, discrimination=0, mllr=False)
    new = reestimate(mixtures, totals, Accumulator(mixtures), plain)

    def likelihood(of):
        return plain_scores(of, features)[np.arange(4500), senones].sum()

    assert likelihood(new) > likelihood(mixtures) == pytest.approx(found.log_likelihood)
    codebook, stream = model.tying.codebook_of[20], slice(13, 26)
    own = model.tying.codebook_of[senones] == codebook
    x = features[own, stream]
    densities = log_densities(x, mixtures.means[codebook, :, stream], mixtures.variances[codebook, :, stream])
    shares = softmax(densities + np.log(mixtures.weights[senones[own], 1]), axis=1)
    means = shares.T @ x / shares.sum(axis=0)[:, None]
    np.testing.assert_allclose(new.means[codebook, :, stream], means, atol=2e-3)
    np.testing.assert_allclose(
        new.variances[codebook, :, stream], shares.T @ x**2 / shares.sum(0)[:, None] - means**2, atol=5e-3
    )
    np.testing.assert_allclose(new.weights[20, 1], shares[senones[own] == 20].mean(axis=0), atol=1e-3)


def aligned(mixtures, features, senones):
    totals = Accumulator(mixtures)
    totals.add(features, senones, PosteriorModel(mixtures)(features, senones))
    return totals


def drawn_frames(mixtures, senones):
    """From a continuous model with one Gaussian in each mixture."""
    noise = np.random.default_rng(0).normal(size=(len(senones), 39))
    return (mixtures.means[senones, 0] + noise * np.sqrt(mixtures.variances[senones, 0])).astype(np.float32)


def test_mllr_moves_gaussians_that_saw_nothing():
    mixtures, senones = random_model(size=1).mixtures, np.arange(40_000) % 40
    moved = dataclasses.replace(mixtures, means=0.8 * mixtures.means + 0.5)
    own = aligned(mixtures, drawn_frames(moved, senones), senones)
    new = reestimate(mixtures, own, Accumulator(mixtures), TrainingOptions(discrimination=0))
    np.testing.assert_allclose(new.means[40:], moved.means[40:], atol=0.15)


def test_discrimination_widens_the_margin_and_still_raises_the_likelihood():
    mixtures, senones = random_model(size=1).mixtures, np.arange(900) % 45
    features, rivals = drawn_frames(mixtures, senones), (senones + 1) % 45
    own, rival = (aligned(mixtures, features, path) for path in (senones, rivals))
    before, plain, sharp = (
        plain_scores(
            reestimate(mixtures, own, rival, TrainingOptions(discrimination=h, mllr=False)) if h >= 0 else mixtures,
            features,
        )
        for h in (-1, 0, 0.1)
    )
    frames = np.arange(900)
    assert (sharp[frames, senones] - sharp[frames, rivals]).mean() > (
        plain[frames, senones] - plain[frames, rivals]
    ).mean() + 1
    assert sharp[frames, senones].mean() > before[frames, senones].mean()
    rash = reestimate(mixtures, own, rival, TrainingOptions(discrimination=1, mllr=False))
    assert plain_scores(rash, features)[frames, senones].mean() > before[frames, senones].mean()


@pytest.mark.parametrize("name", ["en-us", "rm1-continuous", "wsj-semi-5state"])
def test_training_raises_the_likelihood_and_exports(name, data, tmp_path):
    utterances = read_test_set(data / "speech/librispeech/train.tsv")[:12]
    utterances[0] = dataclasses.replace(utterances[0], text="six fish chase cheap juice past sixty sharp rocks")
    am = name if name == "en-us" else data / "models" / name
    result = train(utterances, am=am, iterations=2)
    assert np.all(np.diff(result.log_likelihoods) > 0)
    assert "aligned only" in result.skipped[utterances[0].id]
    assert result.model.occupancy.sum() == result.frames > 3000
    assert train(utterances, am=am, iterations=2, jobs=3).model.digest == result.model.digest

    export_sphinx(result.model, tmp_path / "model")
    trained = next(u for u in utterances if u.id not in result.skipped)
    peer = pocketsphinx.Decoder(hmm=str(tmp_path / "model"), loglevel="FATAL", fwdflat=False)
    peer.start_utt()
    peer.process_raw(soundfile.read(trained.audio.path, dtype="int16")[0].tobytes(), full_utt=True)
    peer.end_utt()
    assert len(set(peer.hyp().hypstr.upper().split()) & set(trained.text.split())) > len(set(trained.text.split())) / 2


@pytest.mark.parametrize("fault", ["no room", "no folder"])
def test_features_that_cannot_wait_on_disk_are_found_again(fault, sample, monkeypatch, tmp_path):
    utterances = [Utterance(name, Recording(sample), SENTENCE) for name in "ab"]
    expected = train(utterances, iterations=1, discrimination=0)
    if fault == "no room":
        monkeypatch.setattr(forced_set, "_MOST_BYTES", 60_000)
    else:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert train(utterances, iterations=1, discrimination=0).model.digest == expected.model.digest


def test_the_train_command(cli, sample, tmp_path):
    (tmp_path / "set.tsv").write_text(f"id\taudio\ttext\ngood\t{sample}\t{SENTENCE}\nbad\tabsent.wav\thello\n")
    run = cli(
        "train",
        "--set",
        tmp_path / "set.tsv",
        "-o",
        tmp_path / "own.npz",
        "--iterations",
        1,
        "--export",
        tmp_path / "own",
    )
    assert (run.code, "skipped bad" in run.err) == (0, True)
    assert load_model(tmp_path / "own.npz").occupancy.sum() > 200
    assert cli("decode", "--am", tmp_path / "own", sample).out == SENTENCE + "\n"
