"""One step of learning after another, with a checkpoint to resume from."""

import io
from collections.abc import Callable, Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ....common.arrays import Array
from ....common.files import atomic_write
from .module import SenoneNetwork
from .sequence_loss import Losses, SequenceLoss

_WARM_UP_STEPS = 100
# The rate falls to zero over this last share of the steps.
_DECAY_SHARE = 0.6
_WEIGHT_DECAY = 0.1
# Pretrained weights learn at this share of the rate, and decay towards where they began, so that they forget little.
_PRETRAINED_RATE, _PRETRAINED_DECAY = 0.05, 2.0


class _SinglePrecision(torch.overrides.TorchFunctionMode):
    """torch's Muon always turns to 16-bit floats, and has no option against it."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        return arguments[0].clone() if function is Tensor.bfloat16 else function(*arguments, **(keywords or {}))


class Optimiser:
    """Muon for the inner matrices and AdamW for the rest, at a rate that rises, holds and falls."""

    def __init__(self, network: SenoneNetwork, rate: float) -> None:
        self._network, self._rate, self._device = network, rate, network.output.weight.device.type
        # Where the processor lacks them, 16-bit floats are emulated, and far slower.
        is_gpu = self._device == "cuda"
        self._has_halves = torch.cuda.is_bf16_supported() if is_gpu else torch.cpu._is_avx512_bf16_supported()
        self._pretrained = {weights: weights.detach().clone() for weights in network.pretrained_parameters()}
        named = {name: weights for name, weights in network.named_parameters() if weights.requires_grad}
        inner = [name for name in named if name.endswith(".weight") and named[name].ndim == 2]
        matrices = self._groups([named.pop(name) for name in inner if name != "output.weight"])
        self.parts = [
            torch.optim.Muon(matrices, rate, _WEIGHT_DECAY, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(self._groups(named.values()), rate, (0.9, 0.98), 1e-8, _WEIGHT_DECAY / 2, fused=True),
        ]

    def _groups(self, parameters: Collection[Tensor]) -> list[dict[str, Any]]:
        old = [weights for weights in parameters if weights in self._pretrained]
        groups = [{"params": [weights for weights in parameters if weights not in self._pretrained], "share": 1.0}]
        return groups + ([{"params": old, "share": _PRETRAINED_RATE, "weight_decay": 0.0}] if old else [])

    def half_precision(self) -> torch.autocast:
        return torch.autocast(self._device, torch.bfloat16, enabled=self._has_halves)

    def step(self, done: int, steps: int) -> None:
        share = min((done + 1) / min(_WARM_UP_STEPS, steps / 10), (1 - done / steps) / _DECAY_SHARE, 1)
        # Both parts ignore the gradient's scale, so this only evens out the batches.
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        for part in self.parts:
            for group in part.param_groups:
                group["lr"] = share * self._rate * group.get("share", 1.0)
            with nullcontext() if self._has_halves else _SinglePrecision():
                part.step()
            part.zero_grad()
        for weights, start in self._pretrained.items():
            weights.detach().lerp_(start, share * self._rate * _PRETRAINED_RATE * _PRETRAINED_DECAY)


class Learner:
    def __init__(self, network: SenoneNetwork, loss: SequenceLoss, rate: float, compiled: bool = False) -> None:
        self._device = "cuda" if torch.cuda.is_available() else "cpu"
        self.network, self._loss = network.to(self._device), loss
        self._forward: Callable[[Tensor], Tensor] = torch.compile(network, dynamic=False) if compiled else network
        self._optimiser = Optimiser(self.network, rate)
        self.step = 0

    def learn(self, inputs: Array, alignments: Array, steps: int) -> Losses:
        """Take the next of so many `steps`."""
        scores, gradient, losses = self._score(inputs, alignments)
        scores.backward(gradient.to(scores))
        self._optimiser.step(self.step, steps)
        self.step += 1
        return losses

    def measure(self, inputs: Array, alignments: Array) -> Losses:
        return self._score(inputs, alignments)[2]

    def _score(self, inputs: Array, alignments: Array) -> tuple[Tensor, Tensor, Losses]:
        with self._optimiser.half_precision():
            scores = self._forward(torch.from_numpy(inputs).to(self._device))
        # The last layer's gradient does not need its result, which can therefore be overwritten.
        gradient = scores.detach().to("cpu", torch.bfloat16)
        return scores, gradient, self._loss(gradient.view(torch.uint16).numpy(), alignments)

    def save(self, path: Path) -> None:
        states = [optimiser.state_dict() for optimiser in self._optimiser.parts]
        content = io.BytesIO()
        torch.save({"step": self.step, "network": self.network.state_dict(), "optimisers": states}, content)
        with atomic_write(path) as file:
            file.write(content.getbuffer())

    def restore(self, path: Path) -> None:
        saved = torch.load(path, self._device, weights_only=True)
        self.step = saved["step"]
        self.network.load_state_dict(saved["network"])
        for optimiser, state in zip(self._optimiser.parts, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
