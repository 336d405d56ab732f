import dataclasses
import subprocess

import numpy as np
import pytest
import python_speech_features
from hypothesis import given
from hypothesis import strategies as st
from lexitree.common.errors import LexitreeError
from lexitree.decoder.streaming.inputs import features_of
from lexitree.frontend.features.cepstra import CepstrumStream, cosine_transform, filter_edges, joined, mel_filters
from lexitree.frontend.features.deltas import DeltaStream, to_features
from lexitree.frontend.features.settings import FrontendSettings
from lexitree.frontend.voice.normalisation import joined_features
from lexitree.frontend.voice.warping import Warper
from lexitree.models.formats.sphinx.feat_params import format_feat_params, parse_feat_params


def run(stream, samples, cuts=()):
    pieces = [stream.feed(piece) for piece in np.split(samples.astype(np.float32), sorted(cuts))]
    return joined(*pieces, stream.finish())


@pytest.fixture(scope="module")
def noisy(samples):
    return samples + np.random.default_rng(0).integers(-20, 20, len(samples)).astype(np.int16)


@pytest.mark.parametrize(
    "flags",
    [
        "-lowerf 130 -upperf 6800 -nfilt 25 -transform dct -lifter 22 -remove_noise yes",
        "-lowerf 130 -upperf 6800 -nfilt 40 -transform legacy -remove_noise no",
        "-lowerf 1 -upperf 4000 -nfilt 20 -wlen 0.025 -transform dct -round_filters no -remove_dc yes -remove_noise no",
        "-transform htk -lifter 15 -unit_area no -alpha 0.9 -frate 80 -nfft 1024 -ncep 16 -remove_noise no",
    ],
)
def test_cepstra_match_the_sphinx_frontend(flags, noisy, program, tmp_path):
    noisy.tofile(tmp_path / "in.raw")
    command = [program("sphinx_fe"), "-i", "in.raw", "-o", "out.mfc", "-raw", "yes", "-remove_silence", "no"]
    subprocess.run([*command, *flags.split()], cwd=tmp_path, check=True, capture_output=True)
    settings = parse_feat_params(flags, None)
    expected = np.fromfile(tmp_path / "out.mfc", np.float32)[1:].reshape(-1, settings.cepstra)
    np.testing.assert_allclose(run(CepstrumStream(settings), noisy).values, expected, atol=0.005)


def test_features_match_those_that_pocketsphinx_logs(default_model, noisy, tmp_path):
    import pocketsphinx

    decoder = pocketsphinx.Decoder(lm=None, mfclogdir=str(tmp_path), loglevel="FATAL")
    decoder.set_align_text("the")
    decoder.start_utt()
    decoder.process_raw(noisy.tobytes(), full_utt=True)
    decoder.end_utt()
    expected = np.fromfile(next(tmp_path.iterdir()), ">f4")[1:].reshape(-1, 13)
    ours = run(CepstrumStream(default_model.frontend), noisy).values
    np.testing.assert_allclose(ours[: len(expected) - 1], expected[:-1], atol=0.005)


def test_plain_cepstra_match_python_speech_features(noisy):
    # The two round filter edges differently, so the FFT is fine enough for that not to matter.
    size = 1 << 15
    shared = {"low_hz": 100, "high_hz": 7000, "filters": 26, "lifter": 22, "window_seconds": 0.025}
    settings = FrontendSettings(**shared, fft_size=size, transform="dct", unit_area=False)
    expected = python_speech_features.mfcc(
        noisy, nfft=size, lowfreq=100, highfreq=7000, appendEnergy=False, winfunc=np.hamming
    )
    expected[:, 0] += np.sqrt(26) * np.log(size)
    np.testing.assert_allclose(
        run(CepstrumStream(settings), noisy).values[: len(expected) - 1], expected[:-1], atol=0.25
    )


@pytest.mark.parametrize(("seconds", "size"), [(0.004, 64), (0.01, 1024), (0.025625, 512), (0.032, 512)])
def test_cepstra_match_a_plain_transform(seconds, size, noisy):
    settings = FrontendSettings(window_seconds=seconds, fft_size=size, frame_rate=250, filters=4, remove_dc=True)
    emphasised = noisy[1:] - 0.97 * noisy[:-1]
    windows = np.lib.stride_tricks.sliding_window_view(emphasised, settings.window)[63::64]
    spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * np.hamming(settings.window), size)
    expected = np.log(np.abs(spectra[:, :-1]) ** 2 @ mel_filters(settings).T + 1e-4) @ cosine_transform(settings).T
    np.testing.assert_allclose(run(CepstrumStream(settings), noisy).values[1:][: len(expected)], expected, atol=1e-3)


@given(cuts=st.lists(st.integers(0, 9000), max_size=12))
def test_any_chunking_gives_identical_frames(cuts, samples):
    settings = FrontendSettings(dither=True, remove_noise=True)
    audio = np.concatenate([samples[8000:12000], np.zeros(2000), samples[12000:15000]])
    for whole, chunked in zip(run(DeltaStream(settings), audio), run(DeltaStream(settings), audio, cuts), strict=True):
        np.testing.assert_array_equal(whole, chunked)


def test_dither_follows_its_seed(samples):
    first, again, other = (
        run(CepstrumStream(FrontendSettings(dither=True, seed=s)), samples).values for s in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_feature_layouts_follow_their_formulas(noisy):
    settings = FrontendSettings(remove_dc=True)
    cepstra, stacked = run(CepstrumStream(settings), noisy).values, run(DeltaStream(settings), noisy).values
    mean = cepstra.mean(axis=0)

    def at(offset):
        return cepstra[np.clip(np.arange(len(cepstra)) + offset, 0, len(cepstra) - 1)] - mean

    static, delta, second, long = at(0), at(2) - at(-2), (at(3) - at(-1)) - (at(1) - at(-3)), at(4) - at(-4)
    plain, lda = np.hstack([static, delta, second]), np.random.default_rng(0).normal(size=(29, 39))
    layouts = [
        ({}, plain),
        ({"subvectors": "24,0-2/30"}, plain[:, [24, 0, 1, 2, 30]]),
        ({"lda": tuple(map(tuple, lda))}, plain @ lda.T),
        ({"feature": "s2_4x"}, np.hstack([static[:, 1:], delta[:, 1:], long[:, 1:], plain[:, ::13], second[:, 1:]])),
    ]
    for changes, expected in layouts:
        np.testing.assert_allclose(
            to_features(dataclasses.replace(settings, **changes), stacked, mean), expected, atol=1e-3
        )


def test_a_warp_moves_a_spectral_peak(default_model):
    settings = default_model.frontend
    maps, transform = Warper(settings, np.zeros((1, 39)), np.ones((1, 39))).maps, cosine_transform(settings)
    centres = filter_edges(settings)[1:-1]

    def peak_at(hz):
        return transform @ np.exp(-((np.log(centres / hz) / 0.4) ** 2))

    np.testing.assert_allclose(maps[4], np.eye(13), atol=1e-4)
    for number in (0, 9):
        np.testing.assert_allclose(maps[number] @ peak_at(1500), peak_at(1500 / np.exp(0.04 * (number - 4))), atol=0.15)


def test_the_mean_ignores_level_and_long_pauses(noisy):
    def speech(audio, start=0):
        return joined_features(list(features_of(audio / 32768, FrontendSettings()))).values[start + 10 :][:200]

    hiss = np.random.default_rng(1).integers(-20, 20, 320_000)
    np.testing.assert_allclose(speech(noisy / 4), speech(noisy), atol=0.01)
    np.testing.assert_allclose(speech(np.concatenate([hiss, noisy]), start=2000), speech(noisy), atol=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "-agc max",
        "-varnorm yes",
        "-warp_params 1.1",
        "-feat 1s_3c",
        "-nfilt many",
        "-upperf 9000",
        "-svspec 0-50",
        "-lda x",
    ],
)
def test_an_unsupported_setting_is_an_error(text):
    with pytest.raises(LexitreeError):
        parse_feat_params(text, None)


def test_settings_survive_feat_params(default_model):
    settings = dataclasses.replace(default_model.frontend, initial_mean=(40.0, 3.0), cmn="live", sample_rate=22050)
    assert parse_feat_params(format_feat_params(settings), None) == settings
