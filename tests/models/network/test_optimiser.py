import numpy as np
import torch
from lexitree.models.network.detector import DETECTOR_SHAPE
from lexitree.models.network.learning.learner import Optimiser
from lexitree.models.network.learning.module import Network


def test_a_processor_with_no_16_bit_floats_takes_the_same_step_without_them(monkeypatch):
    addmm, kinds, moves = torch.addmm, [], []
    monkeypatch.setattr(torch, "addmm", lambda x, *rest, **more: kinds[-1].add(x.dtype) or addmm(x, *rest, **more))
    for has_halves in (True, False):
        monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda has_halves=has_halves: has_halves)
        kinds.append(set())
        torch.manual_seed(0)
        network = Network(DETECTOR_SHAPE, np.arange(4))
        before = network.stem.weight.detach().clone()
        network.stem.weight.grad = torch.randn_like(before)
        Optimiser(network, 0.01).step(5, 20)
        moves.append(network.stem.weight.detach() - before)
    assert kinds == [{torch.bfloat16}, {torch.float32}]
    assert (moves[0] - moves[1]).norm() < 0.1 * moves[0].norm()
