"""Between torch's network and the stored one in 8 bits."""

import copy

import numpy as np
import torch

from ....common.arrays import Array
from ...pretrained.rounding import round_with_feedback
from ..products import quantise_weights
from ..transformer_shape import TransformerShape
from ..weights import NetworkWeights
from .balancing import balance, input_correlations
from .module import Network, SenoneNetwork
from .transformer import Transformer

# One batch says only so much about other speech.
_DAMPING = 0.03


def to_weights(
    network: SenoneNetwork, output_of: Array, prior: Array, signature: str, batch: Array | None = None
) -> NetworkWeights:
    """`output_of` gives each senone's output, and `prior` each output's probability.

    A transformer is rounded with a `batch` of inputs in view, if one is given.
    """
    correlations: dict[str, Array] = {}
    if isinstance(network, Transformer) and batch is not None:
        network = copy.deepcopy(network).cpu().eval()
        balance(network, torch.from_numpy(batch))
        correlations = input_correlations(network, torch.from_numpy(batch))
    state = {name: tensor.detach().cpu().numpy() for name, tensor in network.stored_state().items()}
    state["output.weight"] = network.output_weight().detach().cpu().numpy()[output_of]
    state["output.bias"] = network.output.bias.detach().cpu().numpy()[output_of]
    arrays = {name: state[name] for name in network.shape.float_sizes()}
    for name in [*network.shape.matrix_sizes(), "output"]:
        matrix, biases = state[f"{name}.weight"], state[f"{name}.bias"]
        codes, scales = _rounded(matrix, correlations.get(name))
        parts = {"codes": codes.reshape(matrix.shape), "scales": scales.reshape(biases.shape), "biases": biases}
        arrays |= {f"{name}.{part}": values for part, values in parts.items()}
    arrays["log_prior"] = np.log(prior[output_of], dtype=np.float32)
    return NetworkWeights.from_stored(NetworkWeights(network.shape, signature, {}).header, arrays)


def _rounded(matrix: Array, correlations: Array | None) -> tuple[Array, Array]:
    """Codes and scales, for one matrix or a stack of them."""
    if correlations is None:
        return quantise_weights(matrix.reshape(-1, matrix.shape[-1]))
    if matrix.ndim == 2:
        return round_with_feedback(matrix, correlations, _DAMPING)
    codes, scales = zip(*map(_rounded, matrix, correlations), strict=True)
    return np.stack(codes), np.stack(scales)


def from_weights(weights: NetworkWeights, families: Array) -> SenoneNetwork:
    shape = weights.shape
    network = Transformer(shape, families) if isinstance(shape, TransformerShape) else Network(shape, families)
    state = {name: weights.arrays[name] for name in shape.float_sizes()}
    for name in shape.matrix_sizes():
        codes, scales, biases = weights.matrix(name)
        state |= {f"{name}.weight": codes * scales[..., None], f"{name}.bias": biases}
    network.load_stored_state({name: torch.tensor(values) for name, values in state.items()})
    load_output(network, weights)
    return network


@torch.no_grad()
def load_output(network: SenoneNetwork, weights: NetworkWeights) -> None:
    """Outputs beyond the senones are padding, and keep their weights of zero."""
    codes, scales, biases = weights.matrix("output")
    network.output.weight[: len(biases)] = torch.tensor(codes * scales[:, None])
    network.output.bias[: len(biases)] = torch.tensor(biases)
    network.shared.zero_()
