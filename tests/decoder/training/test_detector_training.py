import numpy as np
import soundfile
from lexitree.decoder.acoustics.embedding import EmbeddingStream
from lexitree.decoder.training.batches import Clip, Surroundings
from lexitree.decoder.training.detector import train_detector
from lexitree.decoder.training.sounds import made_sounds
from lexitree.models.network.body import Body
from lexitree.models.network.detector import DETECTOR_FRONTEND


def test_a_few_steps_tell_the_sample_from_made_sounds(sample):
    samples = soundfile.read(sample, dtype="int16")[0]
    clip = Clip(samples, np.ones(len(samples) // DETECTOR_FRONTEND.shift, int))
    body = Body(train_detector([clip], 2, 0, Surroundings(), steps=20))

    def log_odds(audio):
        return EmbeddingStream(DETECTOR_FRONTEND, body).feed(np.float32(audio / audio.std() * 1000)).embeddings[:, 0]

    assert (
        log_odds(samples).mean() > 0 > np.mean([log_odds(s) for s in made_sounds(np.random.default_rng(5), 16000, 4)])
    )
