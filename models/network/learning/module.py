"""The network of `shape.py` in torch."""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from ....common.arrays import Array
from ....frontend.features.settings import NETWORK_INPUTS
from ..shape import NORM_EPSILON, ROWS_PER_STEP, STEM_FRAMES, STEP_FRAMES, TAPS, Shape
from ..transformer_shape import TransformerShape

_IN_EACH_BLOCK = ("taps", "up.weight", "up.bias", "down.weight", "down.bias")


def _rms_norm(x: Tensor) -> Tensor:
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + NORM_EPSILON)


def _delayed(x: Tensor, steps: int) -> Tensor:
    return functional.pad(x, (0, 0, steps, -steps)) if steps else x


class _Block(nn.Module):
    def __init__(self, shape: Shape, delay: int) -> None:
        super().__init__()
        self.delay = delay
        # The oldest step comes first.
        self.taps = nn.Parameter(0.25 * torch.randn(TAPS, shape.width))
        self.up, self.down = nn.Linear(shape.width, shape.hidden), nn.Linear(shape.hidden, shape.width)
        with torch.no_grad():
            self.taps[TAPS - 1 - delay] += 0.7
            self.down.weight *= 0.3

    def forward(self, x: Tensor) -> Tensor:
        # As an image with its channels last, which is the layout that has fast kernels.
        padded = functional.pad(x, (0, 0, TAPS - 1, 0)).unsqueeze(1).permute(0, 3, 1, 2)
        mixed = functional.conv2d(padded, self.taps.T[:, None, None], groups=x.shape[-1])
        mixed = mixed.permute(0, 2, 3, 1).squeeze(1).float()
        return _delayed(x, self.delay) + self.down(functional.gelu(self.up(_rms_norm(mixed))))


class SenoneNetwork(nn.Module):
    """A body, whose bottleneck a last layer turns into the senones' scores."""

    shape: Shape | TransformerShape

    def __init__(self, bottleneck: int, families: Array) -> None:
        """Outputs of one family, which is a state of a phone, share a part of their weights: rare ones learn sooner."""
        super().__init__()
        self.output = nn.Linear(bottleneck, len(families))
        self.families = nn.Buffer(torch.tensor(families, dtype=torch.long), persistent=False)
        self.shared = nn.Parameter(0.03 * torch.randn(int(families.max()) + 1, bottleneck))
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def output_weight(self) -> Tensor:
        return self.output.weight + self.shared[self.families]

    def pretrained_parameters(self) -> Iterable[nn.Parameter]:
        return ()

    def body(self, inputs: Tensor) -> Tensor:
        """[batch, frames, inputs] to [batch, rows, bottleneck]. The last frames serve only as look-ahead."""
        raise NotImplementedError

    def stored_state(self) -> dict[str, Tensor]:
        """The body's parameters, under the names and in the sizes that its shape lists."""
        raise NotImplementedError

    def load_stored_state(self, state: Mapping[str, Tensor]) -> None:
        raise NotImplementedError

    def forward(self, inputs: Tensor) -> Tensor:
        return functional.linear(self.body(inputs), self.output_weight(), self.output.bias)


class Network(SenoneNetwork):
    shape: Shape

    def __init__(self, shape: Shape, families: Array) -> None:
        super().__init__(shape.bottleneck, families)
        self.shape = shape
        self.stem = nn.Linear(STEM_FRAMES * NETWORK_INPUTS, shape.width)
        self.blocks = nn.Sequential(*(_Block(shape, delay) for delay in shape.delays))
        self.head = nn.Linear(shape.width, ROWS_PER_STEP * shape.bottleneck)

    def body(self, inputs: Tensor) -> Tensor:
        padded = functional.pad(inputs, (0, 0, STEM_FRAMES - STEP_FRAMES, 0))
        steps = padded.unfold(1, STEM_FRAMES, STEP_FRAMES).transpose(2, 3).flatten(2)
        x = self.blocks(self.stem(steps).float())[:, self.shape.delay :]
        return self.head(_rms_norm(x)).reshape(len(inputs), -1, self.shape.bottleneck)

    def stored_state(self) -> dict[str, Tensor]:
        stacks = {name: torch.stack([block.get_parameter(name) for block in self.blocks]) for name in _IN_EACH_BLOCK}
        return self.state_dict() | stacks

    def load_stored_state(self, state: Mapping[str, Tensor]) -> None:
        blocks = {f"blocks.{at}.{name}": part for name in _IN_EACH_BLOCK for at, part in enumerate(state[name])}
        self.load_state_dict({**state, **blocks}, strict=False)
