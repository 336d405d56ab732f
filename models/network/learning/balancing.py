"""Readying a transformer network for 8 bits, without changing what it computes in floats.

A few of Whisper's channels are far larger than the rest, and would leave them few levels. So each channel's mean
moves into the next matrix's biases, and its size is shared with that matrix's weights (SmoothQuant: Xiao and
others, 2023).
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ....common.arrays import Array
from .transformer import Transformer


@torch.no_grad()
def balance(network: Transformer, inputs: Tensor) -> None:
    """`inputs` are a batch of ordinary speech."""
    seen = _matrix_inputs(network, inputs)
    for layer in network.layers:
        parts = dict(layer.named_children())
        _share(parts["attention_norm"], [parts["query"], parts["key"], parts["value"]], seen[parts["query"]])
        # Attention averages the values, so it passes on a shift and a scale of their channels.
        _share(parts["value"], [parts["mixing"]], seen[parts["mixing"]])
        _share(parts["up_norm"], [parts["up"]], seen[parts["up"]])


@torch.no_grad()
def input_correlations(network: Transformer, inputs: Tensor) -> dict[str, Array]:
    """For each stored matrix of the body, how its inputs vary together. Rounding that knows this errs far less."""
    seen = _matrix_inputs(network, inputs)

    def of(matrix: nn.Module) -> Tensor:
        return seen[matrix].T @ seen[matrix]

    found = {name: of(network.get_submodule(name)) for name in ("stem", "stride", "join", "head")}
    for name, reader in (("attention", "query"), ("mixing", "mixing"), ("up", "up"), ("down", "down")):
        found[name] = torch.stack([of(layer.get_submodule(reader)) for layer in network.layers])
    return {name: correlations.numpy() for name, correlations in found.items()}


def _matrix_inputs(network: Transformer, inputs: Tensor) -> dict[nn.Module, Tensor]:
    seen: dict[nn.Module, Tensor] = {}

    def record(module: nn.Module, given: tuple[Tensor]) -> None:
        seen[module] = given[0].flatten(0, 1)

    hooks = [module.register_forward_pre_hook(record) for module in network.modules() if isinstance(module, nn.Linear)]
    network.body(inputs)
    for hook in hooks:
        hook.remove()
    return seen


def _share(source: nn.Module, readers: Sequence[nn.Module], values: Tensor) -> None:
    mean, matrices = values.mean(0), [reader.get_parameter("weight") for reader in readers]
    sizes = (values - mean).pow(4).mean(0).pow(0.25), torch.cat(tuple(matrices)).square().mean(0).sqrt()
    factors = (sizes[0].clamp(min=1e-6) / sizes[1].clamp(min=1e-6)).sqrt()
    # Training may go on from the result, at the same rate.
    factors = (factors / factors.median()).clamp(1 / 16, 16)
    source.get_parameter("bias").sub_(mean).div_(factors)
    source.get_parameter("weight").movedim(0, -1).div_(factors)
    for reader, matrix in zip(readers, matrices, strict=True):
        if reader.bias is not None:
            reader.get_parameter("bias").add_(matrix @ mean)
        matrix.mul_(factors)
