"""Between torch's network and the stored one in 8 bits."""

import numpy as np
import torch

from ....common.arrays import Array
from ..products import quantise_weights
from ..weights import NetworkWeights
from .module import Network


def to_weights(network: Network, output_of: Array, prior: Array, signature: str) -> NetworkWeights:
    """`output_of` gives each senone's output, and `prior` each output's probability."""

    def array(tensor: torch.Tensor) -> Array:
        return tensor.detach().cpu().numpy()

    def quantised(name: str, matrix: Array, biases: Array) -> dict[str, Array]:
        codes, scales = quantise_weights(matrix.reshape(-1, matrix.shape[-1]))
        parts = {"codes": codes.reshape(matrix.shape), "scales": scales.reshape(biases.shape), "biases": biases}
        return {f"{name}.{part}": values for part, values in parts.items()}

    state = {name: array(tensor) for name, tensor in network.state_dict().items()}

    def stacked(name: str) -> Array:
        return np.stack([state[f"blocks.{block}.{name}"] for block in range(network.shape.blocks)])

    arrays = {"taps": stacked("taps"), "log_prior": np.log(prior[output_of], dtype=np.float32)}
    arrays |= quantised("output", array(network.output_weight())[output_of], state["output.bias"][output_of])
    for name in ("stem", "head"):
        arrays |= quantised(name, state[f"{name}.weight"], state[f"{name}.bias"])
    for name in ("up", "down"):
        arrays |= quantised(name, stacked(f"{name}.weight"), stacked(f"{name}.bias"))
    return NetworkWeights.from_stored(NetworkWeights(network.shape, signature, {}).header, arrays)


def from_weights(weights: NetworkWeights, families: Array) -> Network:
    """Outputs beyond the senones are padding, and get weights of zero."""
    network, state = Network(weights.shape, families), dict[str, Array]()
    for name in ("stem", "head", "output", "up", "down"):
        codes, scales, biases = weights.matrix(name)
        state |= {f"{name}.weight": codes * scales[..., None], f"{name}.bias": biases}
    state["taps"], padding = weights.arrays["taps"], (0, len(families) - len(state["output.bias"]))
    for name in ("taps", "up.weight", "up.bias", "down.weight", "down.bias"):
        state |= {f"blocks.{block}.{name}": values for block, values in enumerate(state.pop(name))}
    state["output.weight"] = np.pad(state["output.weight"], (padding, (0, 0)))
    state["output.bias"], state["shared"] = np.pad(state["output.bias"], padding), np.zeros(network.shared.shape)
    network.load_state_dict({name: torch.tensor(values, dtype=torch.float32) for name, values in state.items()})
    return network
