import numpy as np
import pytest
from lexitree.frontend.features.whisper_mels import log_mel_spectra


@pytest.mark.parametrize("bands", [80, 128])
def test_spectra_are_those_of_transformers(samples, bands):
    from transformers import audio_utils

    audio = samples / np.float32(32768)
    filters = audio_utils.mel_filter_bank(201, bands, 0, 8000, 16000, norm="slaney", mel_scale="slaney")
    window = audio_utils.window_function(400, "hann")
    expected = audio_utils.spectrogram(audio, window, 400, 160, power=2, center=False, mel_filters=filters)
    np.testing.assert_allclose(log_mel_spectra(audio, bands), np.log10(expected).T, atol=2e-3)


def test_a_frame_does_not_depend_on_those_beside_it():
    audio = np.random.default_rng(0).normal(0, 0.1, 8000).astype(np.float32)
    whole = log_mel_spectra(audio, 80)
    assert np.array_equal(log_mel_spectra(audio[7 * 160 :][:400], 80), whole[7:8])
    assert log_mel_spectra(audio[:399], 80).shape == (0, 80)
