"""The network of `transformer_shape.py` in torch."""

from collections.abc import Iterable, Mapping
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from ....common.arrays import Array
from ....frontend.features.settings import WHISPER_BANDS
from ..shape import ROW_FRAMES
from ..transformer_shape import (
    CHUNK_STEPS,
    DELAY_STEPS,
    HEAD_SIZE,
    LEAD_FRAMES,
    PAST_CHUNKS,
    POSITIONS,
    REACH,
    STEM_TAPS,
    TransformerShape,
    position_codes,
)
from .module import SenoneNetwork

# Queries are taken in runs of so many steps, each with only the keys that it may see.
_RUN_STEPS, _PAST_STEPS = 2 * CHUNK_STEPS, PAST_CHUNKS * CHUNK_STEPS
_STORED_AS_THEY_ARE = [f"{name}.{kind}" for name in ("mixing", "up", "down") for kind in ("weight", "bias")]


def _stored_norm(norm: nn.LayerNorm) -> Tensor:
    return torch.stack([norm.weight, norm.bias])


def _windows(x: Tensor, stride: int) -> Tensor:
    return x.unfold(1, STEM_TAPS, stride).transpose(2, 3).flatten(2)


def _seen_by_runs(x: Tensor) -> Tensor:
    """[..., steps, size] to [..., runs, the steps that a run may see, size]."""
    runs = functional.pad(x, (0, 0, _PAST_STEPS, 0)).unflatten(-2, (-1, _RUN_STEPS))
    count = x.shape[-2] // _RUN_STEPS
    return torch.cat([runs[..., first : first + count, :, :] for first in range(_PAST_STEPS // _RUN_STEPS + 1)], -2)


def _attend(queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
    """Each is [batch, heads, steps, HEAD_SIZE], in whole runs. The result has steps before heads."""
    own = torch.arange(queries.shape[2], device=queries.device).view(-1, _RUN_STEPS, 1)
    seen = own[:, :1] + torch.arange(-_PAST_STEPS, _RUN_STEPS, device=queries.device)
    age = own // CHUNK_STEPS - seen // CHUNK_STEPS
    scores = (queries.unflatten(2, (-1, _RUN_STEPS)) @ _seen_by_runs(keys).mT).float() * HEAD_SIZE**-0.5
    weights = scores.masked_fill((seen < 0) | (age < 0) | (age > PAST_CHUNKS), -1e30).softmax(-1)
    return (weights.to(values) @ _seen_by_runs(values)).flatten(2, 3).transpose(1, 2)


class _Layer(nn.Module):
    def __init__(self, shape: TransformerShape) -> None:
        super().__init__()
        self.attention_norm, self.up_norm = nn.LayerNorm(shape.width), nn.LayerNorm(shape.width)
        # Softmax ignores a bias of the keys.
        self.query, self.value, self.mixing = (nn.Linear(shape.width, shape.width) for _ in range(3))
        self.key = nn.Linear(shape.width, shape.width, bias=False)
        self.up, self.down = nn.Linear(shape.width, shape.hidden), nn.Linear(shape.hidden, shape.width)

    def stored_state(self) -> dict[str, Tensor]:
        biases = self.query.bias, torch.zeros_like(self.query.bias), self.value.bias
        state: dict[str, Tensor] = {name: self.get_parameter(name) for name in _STORED_AS_THEY_ARE}
        state["attention.weight"] = torch.cat([self.query.weight, self.key.weight, self.value.weight])
        state["attention.bias"] = torch.cat(biases)
        return state | {"attention_norm": _stored_norm(self.attention_norm), "up_norm": _stored_norm(self.up_norm)}

    def load_stored_state(self, state: Mapping[str, Tensor]) -> None:
        own = {name: state[name] for name in _STORED_AS_THEY_ARE}
        for place, kind in enumerate(("weight", "bias")):
            own |= {f"{norm}.{kind}": state[norm][place] for norm in ("attention_norm", "up_norm")}
            parts = zip(("query", "key", "value"), state[f"attention.{kind}"].chunk(3), strict=True)
            own |= {f"{name}.{kind}": part for name, part in parts}
        del own["key.bias"]
        self.load_state_dict(own)

    def forward(self, x: Tensor) -> Tensor:
        normal = self.attention_norm(x)
        parts = (
            part(normal).unflatten(2, (-1, HEAD_SIZE)).transpose(1, 2) for part in (self.query, self.key, self.value)
        )
        x = x + self.mixing(_attend(*parts).flatten(2))
        return x + self.down(functional.gelu(self.up(self.up_norm(x))))


class Transformer(SenoneNetwork):
    shape: TransformerShape

    def __init__(self, shape: TransformerShape, families: Array) -> None:
        super().__init__(shape.bottleneck, families)
        self.shape = shape
        # The stem already hears as it should, and is not trained.
        self.stem = nn.Linear(STEM_TAPS * WHISPER_BANDS, shape.width).requires_grad_(False)
        self.stride = nn.Linear(STEM_TAPS * shape.width, shape.width).requires_grad_(False)
        self.positions = nn.Buffer(torch.tensor(position_codes(shape.width)), persistent=False)
        self.layers = nn.Sequential(*(_Layer(shape) for _ in range(shape.layers)))
        self.join_norm = nn.LayerNorm(shape.width)
        self.join, self.head = nn.Linear(3 * shape.width, shape.width), nn.Linear(shape.width, shape.bottleneck)

    def pretrained_parameters(self) -> Iterable[nn.Parameter]:
        return self.layers.parameters()

    def stored_state(self) -> dict[str, Tensor]:
        layers = [cast(_Layer, layer).stored_state() for layer in self.layers]
        stacks = {name: torch.stack([layer[name] for layer in layers]) for name in layers[0]}
        return self.state_dict() | stacks | {"join_norm": _stored_norm(self.join_norm)}

    def load_stored_state(self, state: Mapping[str, Tensor]) -> None:
        for number, layer in enumerate(cast(Iterable[_Layer], self.layers)):
            layer.load_stored_state({name: state[name][number] for name in layer.stored_state()})
        gains, biases = state["join_norm"]
        self.load_state_dict({**state, "join_norm.weight": gains, "join_norm.bias": biases}, strict=False)

    def body(self, inputs: Tensor) -> Tensor:
        x = functional.gelu(self.stem(_windows(functional.pad(inputs, (0, 0, LEAD_FRAMES, 0)), 1)))
        x = functional.gelu(self.stride(_windows(x, ROW_FRAMES))).float()
        steps = x.shape[1]
        # A long stream passes through every position, and over the end of them.
        starts = torch.randint(POSITIONS if self.training else 1, (len(x), 1), device=x.device)
        x = self.layers(x + self.positions[(starts + torch.arange(steps, device=x.device)) % POSITIONS])
        x = functional.pad(self.join_norm(x), (0, 0, 2 * REACH, 0))
        joined = torch.cat([x[:, DELAY_STEPS + shift : steps + shift] for shift in (0, REACH, 2 * REACH)], dim=2)
        return self.head(functional.gelu(self.join(joined)))
