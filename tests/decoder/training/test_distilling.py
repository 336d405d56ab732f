import numpy as np
from lexitree.decoder import Recording
from lexitree.decoder.acoustics.embedding import EmbeddingStream
from lexitree.decoder.acoustics.network import LoadedNetwork
from lexitree.decoder.training import distilling
from lexitree.decoder.training.batches import Surroundings
from lexitree.models.formats.storage import shipped_network


def test_each_frame_of_a_clip_leads_to_the_teachers_row(default_model, sample, samples, tmp_path):
    teacher = LoadedNetwork(default_model, shipped_network())
    clips, table = distilling._lessons(teacher, [Recording(sample, 1.0), Recording(sample)], tmp_path)
    heard = EmbeddingStream(teacher.settings, teacher.body).feed(np.float32(samples)).embeddings[::2]
    taught, is_speech = distilling._rows_at(table, clips[1].outputs[::2])[: len(heard)], teacher.is_speech(heard)
    assert 0.5 < is_speech.mean() < 1 and np.array_equal(teacher.is_speech(taught), is_speech)
    np.testing.assert_allclose(taught[is_speech], heard[is_speech], atol=0.02)


def test_a_run_goes_on_from_its_checkpoint(sample, tmp_path):
    first, losses = distilling.distil([Recording(sample)], Surroundings(), tmp_path, 1)
    again, no_losses = distilling.distil([Recording(sample)], Surroundings(), tmp_path, 1)
    assert len(losses) == 1 and np.isfinite(losses[0]) and not no_losses
    start = shipped_network(distilling.SMALL_NETWORK)
    assert np.array_equal(first.arrays["taps"], again.arrays["taps"])
    assert not np.array_equal(first.arrays["taps"], start.arrays["taps"])
