"""A network that learns another's scores, and so needs no transcripts (distillation: Hinton and others, 2015)."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ....common.arrays import Array
from ..shape import ACOUSTIC_SCALE
from ..weights import NetworkWeights
from .exchange import from_weights, to_weights
from .learner import Optimiser

_RATE = 1.2e-3
# The search takes the scores at ACOUSTIC_SCALE, where unlikely senones count too. The test for speech takes them
# as they are, and needs each row's probabilities to sum to one.
_SOFT_WEIGHT, _SHARP_WEIGHT, _SUM_WEIGHT = 1 / ACOUSTIC_SCALE, 0.4, 0.01
_LOG_NEVER = np.float32(-50)


def _loss(scores: Tensor, wanted: Tensor, log_prior: Tensor) -> Tensor:
    def divergence(scale: float) -> Tensor:
        own, taught = ((scale * each + log_prior).log_softmax(-1) for each in (scores, wanted))
        return (taught.exp() * (taught - own)).sum(-1).mean()

    log_sums = (scores + log_prior).logsumexp(-1)
    sharp = _SHARP_WEIGHT * divergence(1) + _SUM_WEIGHT * log_sums.square().mean()
    return _SOFT_WEIGHT * divergence(ACOUSTIC_SCALE) + sharp


class Student:
    def __init__(
        self, start: NetworkWeights, teacher: NetworkWeights, families: Array, output_of: Array, compiled: bool
    ) -> None:
        """`output_of` gives the output that stands for each senone."""
        self._network, self._teacher, self._output_of = from_weights(start, families), teacher, output_of
        self._optimiser, self.step = Optimiser(self._network, _RATE), 0
        self._body: Callable[[Tensor], Tensor] = torch.compile(self._network.body, dynamic=False, disable=not compiled)
        self._loss: Callable[..., Tensor] = torch.compile(_loss, dynamic=False, disable=not compiled)
        codes, scales, biases = teacher.matrix("output")
        self._teachers_layer = torch.tensor(codes * scales[:, None]), torch.tensor(biases)
        is_used = output_of == np.arange(len(output_of))
        self._log_prior = torch.tensor(np.where(is_used, teacher.arrays["log_prior"], _LOG_NEVER))

    def learn(self, inputs: Array, taught: Array, steps: int) -> float:
        """Take the next of so many `steps`. `taught` holds the teacher's bottleneck for each row."""
        # Neighbouring rows teach much the same, and the last layer is costly, so the odd and even ones take turns.
        turn, network = slice(self.step % 2, None, 2), self._network
        with self._optimiser.half_precision():
            heard = self._body(torch.from_numpy(inputs))
            scores = functional.linear(heard[:, turn], network.output_weight(), network.output.bias)
        wanted = functional.linear(torch.from_numpy(taught[:, : heard.shape[1]][:, turn]), *self._teachers_layer)
        loss = self._loss(scores.float(), wanted, self._log_prior)
        torch.autograd.backward(loss)
        self._optimiser.step(self.step, steps)
        self.step += 1
        return loss.item()

    def weights(self) -> NetworkWeights:
        prior = np.exp(self._teacher.arrays["log_prior"])
        return to_weights(self._network, self._output_of, prior, self._teacher.signature)

    def save(self, path: Path) -> None:
        self._optimiser.save(self.step, path)

    def restore(self, path: Path) -> None:
        self.step = self._optimiser.restore(path)
