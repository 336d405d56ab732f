"""A new transformer network, whose stem and layers are those of a Whisper model's encoder."""

import torch

from ....common.arrays import Array
from ....common.errors import require
from ....frontend.features.settings import WHISPER_BANDS
from ...pretrained.config import FindFile, read_json
from ...pretrained.sources import open_source
from ...pretrained.tensors import Tensors
from ..transformer_shape import HEAD_SIZE, STEM_TAPS, TransformerShape
from ..weights import NetworkWeights
from .exchange import load_output
from .transformer import Transformer

_LAYER_NAMES = {
    "attention_norm": "self_attn_layer_norm",
    "query": "self_attn.q_proj",
    "key": "self_attn.k_proj",
    "value": "self_attn.v_proj",
    "mixing": "self_attn.out_proj",
    "up_norm": "final_layer_norm",
    "up": "fc1",
    "down": "fc2",
}


def from_whisper(name: str, start: NetworkWeights | None, families: Array) -> Transformer:
    """The last layer is that of `start`, if there is one."""
    with open_source(name, [], None) as source:
        network = _encoder_in(source.files(), families)
    if start is not None:
        load_output(network, start)
    return network


def _encoder_in(find: FindFile, families: Array) -> Transformer:
    config = read_json(find, "config.json")
    require(config.get("model_type") == "whisper", "it is not a Whisper model")
    sizes = {"width": "d_model", "hidden": "encoder_ffn_dim", "layers": "encoder_layers"}
    shape = TransformerShape.from_mapping({ours: config.get(theirs) for ours, theirs in sizes.items()})
    require(config.get("encoder_attention_heads") == shape.heads, f"its heads must have {HEAD_SIZE} channels each")
    tensors = Tensors(find)
    network, state = Transformer(shape, families), dict[str, Array]()
    for ours, theirs, inputs in (("stem", "conv1", WHISPER_BANDS), ("stride", "conv2", shape.width)):
        filters = tensors.read(f"model.encoder.{theirs}.weight", shape.width, inputs, STEM_TAPS)
        state[f"{ours}.weight"] = filters.transpose(0, 2, 1).reshape(shape.width, -1)
        state[f"{ours}.bias"] = tensors.read(f"model.encoder.{theirs}.bias", shape.width)
    for ours, weights in network.layers.named_parameters():
        layer, part, kind = ours.split(".")
        theirs = f"model.encoder.layers.{layer}.{_LAYER_NAMES[part]}.{kind}"
        state[f"layers.{ours}"] = tensors.read(theirs, *weights.shape)
    network.load_state_dict({name: torch.tensor(values) for name, values in state.items()}, strict=False)
    return network
