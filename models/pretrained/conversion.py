"""From a checkpoint's tensors to the packed arrays that the kernels take, one part of the network at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common.arrays import Array, round_up
from ...common.errors import require
from ...common.kernels.vector_math import LANES
from ..network.products import Weights, pack
from .calibration import Convolution, calibrate
from .config import Architecture
from .parts import Part, behind_norm, by_frame, fields_of, near_taps
from .tensors import Tensors


def _stacked_fields(name: str, several: Sequence[Weights]) -> Part:
    return fields_of(name, Weights(*map(np.stack, zip(*several, strict=True))))


def _padded(array: Array, axis: int, multiple: int) -> Array:
    padding = [(0, 0)] * array.ndim
    padding[axis] = (0, round_up(array.shape[axis], multiple) - array.shape[axis])
    return np.pad(array, padding)


class Converter:
    def __init__(self, tensors: Tensors, architecture: Architecture) -> None:
        require("lm_head.weight" in tensors, "it has no CTC output layer; use a version that was fine-tuned with CTC")
        self._tensors, self._shape = tensors, architecture
        extra = self._full_name(f"encoder.layers.{architecture.layers}.layer_norm.weight")
        require(extra not in tensors, "the weights have more layers than config.json; are they of one model?")

    def parts(self) -> Iterator[Part]:
        """The convolutions, the embedding, each transformer layer, and the output layer."""
        shape = self._shape
        layers = [f"encoder.layers.{number}" for number in range(shape.layers)]
        # Either kind of layer is a chain in which a norm comes before each block, and one before the output.
        norms = [f"{layer}.{norm}" for layer in layers for norm in ("layer_norm", "final_layer_norm")]
        norms.insert(len(norms) if shape.pre_norm else 0, "encoder.layer_norm")
        yield self._convolutions()
        yield self._projection() | self._positions()
        for number, layer in enumerate(layers):
            yield self._attention(layer, norms[2 * number]) | self._feed_forward(layer, norms[2 * number + 1])
        output = self._linear("lm_head", shape.outputs, shape.width)
        norm, matrix, biases = self._behind_norm("output", norms[-1], *output)
        yield norm | fields_of("output", pack(matrix, biases))

    def _full_name(self, name: str) -> str:
        return name if name.startswith("lm_head") else f"{self._shape.family}.{name}"

    def _read(self, name: str, *shape: int) -> Array:
        return self._tensors.read(self._full_name(name), *shape)

    def _linear(self, name: str, outputs: int, *inputs: int) -> tuple[Array, Array]:
        return self._read(f"{name}.weight", outputs, *inputs), self._read(f"{name}.bias", outputs)

    def _behind_norm(self, name: str, norm: str, matrix: Array, biases: Array) -> tuple[Part, Array, Array]:
        return behind_norm(name, *self._linear(norm, matrix.shape[1]), matrix, biases)

    def _convolution(self, number: int) -> Convolution:
        shape, name = self._shape, f"feature_extractor.conv_layers.{number}"
        inputs, outputs, taps = [1, *shape.channels][number], shape.channels[number], shape.kernels[number]
        matrix = by_frame(self._read(f"{name}.conv.weight", outputs, inputs, taps))
        has_biases, has_norm = shape.has_convolution_biases, number == 0 or not shape.has_group_norm
        biases = self._read(f"{name}.conv.bias", outputs) if has_biases else np.zeros(outputs, np.float32)
        norm = np.stack(self._linear(f"{name}.layer_norm", outputs)) if has_norm else None
        return Convolution(matrix, biases, taps, shape.strides[number], norm, 0 if shape.has_group_norm else 1)

    def _convolutions(self) -> Part:
        layers = list(map(self._convolution, range(len(self._shape.channels))))
        part = {f"{number}.norm": layer.norm for number, layer in enumerate(layers) if layer.norm is not None}
        part["filters"] = np.vstack([layers[0].matrix.T, layers[0].biases])
        for number, (factors, weights) in enumerate(calibrate(layers), 1):
            part |= {f"{number}.factors": factors} | fields_of(str(number), weights)
        return part

    def _projection(self) -> Part:
        norm: Part = {}
        matrix, biases = self._linear("feature_projection.projection", self._shape.width, self._shape.channels[-1])
        if self._shape.has_projection_norm:
            norm, matrix, biases = self._behind_norm("projection", "feature_projection.layer_norm", matrix, biases)
        return norm | fields_of("projection", pack(matrix, biases))

    def _positions(self) -> Part:
        shape, name = self._shape, "encoder.pos_conv_embed.conv"
        is_old = self._full_name(f"{name}.weight_g") in self._tensors
        size, direction = (
            ("weight_g", "weight_v") if is_old else (f"parametrizations.weight.original{n}" for n in (0, 1))
        )
        filters = self._read(
            f"{name}.{direction}", shape.width, shape.width // shape.position_groups, shape.position_taps
        )
        lengths = np.sqrt(np.einsum("oit,oit->t", filters, filters, dtype=np.float64)).astype(np.float32)
        filters *= self._read(f"{name}.{size}", 1, 1, shape.position_taps) / np.maximum(lengths, np.float32(1e-12))
        biases = np.split(self._read(f"{name}.bias", shape.width), shape.position_groups)
        groups, near = np.split(filters, shape.position_groups), near_taps(shape)
        part = _stacked_fields("near", [pack(by_frame(group[:, :, near])) for group in groups])
        filters[:, :, near] = 0
        return part | _stacked_fields("far", list(map(pack, map(by_frame, groups), biases)))

    def _attention(self, layer: str, norm_name: str) -> Part:
        """A matrix for each head gives its queries, keys and values, each padded to whole vectors."""
        width, heads = self._shape.width, self._shape.heads
        matrices, biases = zip(*(self._linear(f"{layer}.attention.{n}_proj", width, width) for n in "qkv"), strict=True)
        norm, matrix, bias = self._behind_norm("heads", norm_name, np.concatenate(matrices), np.concatenate(biases))
        matrix, bias = matrix.reshape(3, heads, -1, width), bias.reshape(3, heads, -1)
        for array in (matrix, bias):
            array[0] *= (width // heads) ** -0.5
        mixing, mixing_biases = self._linear(f"{layer}.attention.out_proj", width, width)
        # Softmax ignores the keys' biases and passes on the values', so neither needs to be rounded.
        mixing_biases += mixing @ bias[2].ravel()
        bias[1:] = 0
        matrix, bias = _padded(matrix, 2, LANES), _padded(bias, 2, LANES)
        by_head = [pack(matrix[:, head].reshape(-1, width), bias[:, head].ravel()) for head in range(heads)]
        mixing = _padded(mixing.reshape(width, heads, -1), 2, LANES).reshape(width, -1)
        return norm | _stacked_fields("heads", by_head) | fields_of("mixing", pack(mixing, mixing_biases))

    def _feed_forward(self, layer: str, norm_name: str) -> Part:
        width, inner = self._shape.width, self._shape.inner_width
        widening = self._linear(f"{layer}.feed_forward.intermediate_dense", inner, width)
        norm, matrix, biases = self._behind_norm("widening", norm_name, *widening)
        narrowing = pack(*self._linear(f"{layer}.feed_forward.output_dense", width, inner))
        return norm | fields_of("widening", pack(matrix, biases)) | fields_of("narrowing", narrowing)
