"""Training the speech detector, from the speech that training the small network has aligned.

    python -m lexitree.decoder.training.detector ALIGNED_FOLDER NOISE ROOMS OUT.npz

It also learns to name phones. That makes it listen for speech, and not merely for unlikeness to the noises it has met.
"""

import logging
import sys
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from ...common.errors import log
from ...models.formats.storage import load_model, save_network
from ...models.network.detector import DETECTOR_FRONTEND, DETECTOR_SHAPE
from ...models.network.learning.exchange import to_weights
from ...models.network.learning.learner import Optimiser
from ...models.network.learning.module import Network
from ...models.network.shape import ROW_FRAMES
from ...models.network.weights import NetworkWeights
from .aligned_speech import read_aligned
from .batches import Batches, Clip, Surroundings, convolutional_frontend

_STEPS, _RATE, _NOT_SPEECH = 4800, 4e-3, 0.45
# Making a batch costs more than learning from it, so each is used several times.
_USES_OF_A_BATCH = 4
_PHONE_WEIGHT = 0.4
# Stops and short gaps count as speech.
_WIDENING_ROWS = 2


def train_detector(
    clips: Sequence[Clip], phones: int, silence: int, surroundings: Surroundings, steps: int = _STEPS
) -> NetworkWeights:
    """The outputs of `clips` are phones, at the detector's frame rate."""
    torch.manual_seed(0)
    random, network = np.random.default_rng(0), Network(DETECTOR_SHAPE, np.arange(phones))
    made = Batches(convolutional_frontend(DETECTOR_FRONTEND), silence, surroundings, steps, _NOT_SPEECH)(clips, random)
    batches = [(inputs.astype(np.float16), said) for inputs, said in islice(made, -(-steps // _USES_OF_A_BATCH))]
    optimiser = Optimiser(network, _RATE)
    for step, number in enumerate(np.resize(random.permutation(len(batches)), steps)):
        inputs, said = map(torch.from_numpy, batches[number])
        with optimiser.half_precision():
            heard = network.body(inputs.float())
            scores = functional.linear(heard, network.output_weight(), network.output.bias)
        said = said[:, ::ROW_FRAMES][:, : heard.shape[1]].long()
        is_speech = functional.max_pool1d((said != silence).float(), 2 * _WIDENING_ROWS + 1, 1, _WIDENING_ROWS)
        loss = functional.binary_cross_entropy_with_logits(heard[..., 0].float(), is_speech)
        (loss + _PHONE_WEIGHT * functional.cross_entropy(scores.float().flatten(0, 1), said.flatten())).backward()
        optimiser.step(step, steps)
        if step % 200 == 0:
            log.info("step %d of %d: loss %.3f", step, steps, loss.item())
    return to_weights(network, np.arange(phones), np.full(phones, 1 / phones), "speech")


def _main(aligned: str, noise: str, rooms: str, output: str) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    torch.set_num_threads(1)
    model = load_model()
    phones, stride = model.phones, DETECTOR_FRONTEND.shift // model.frontend.shift
    phone_of = np.append(phones.senone_owners(model.tying.senones)[0], phones.silence)
    phone_of[phones.is_filler[phone_of]] = phones.silence
    clips = [Clip(speech.samples, phone_of[speech.senones[::stride]]) for speech in read_aligned(Path(aligned))]
    surroundings = Surroundings.read(noise, rooms, DETECTOR_FRONTEND.sample_rate)
    save_network(train_detector(clips, len(phones.names), phones.silence, surroundings), output)


if __name__ == "__main__":
    _main(*sys.argv[1:])
