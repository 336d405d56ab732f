"""From a checkpoint's tensors to the packed arrays that the kernels take, one part of the network at a time."""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...common.errors import require
from ..network.products import pack, pack_quantised, quantise_weights
from ..pretrained.parts import Part, behind_norm, by_frame, fields_of
from ..pretrained.tensors import Tensors
from .config import HEAD, Rules, Shape
from .vocabulary import rough_table_of, table_of

Linear = tuple[Array, Array]


class Converter:
    def __init__(self, tensors: Tensors, shape: Shape, rules: Rules, end_token: int) -> None:
        self._tensors, self._shape, self._rules, self._end_token = tensors, shape, rules, end_token
        # A model that was saved with no output layer has no prefix.
        self._prefix = "" if "encoder.conv1.weight" in tensors else "model."
        for side, layers in (("encoder", shape.encoder_layers), ("decoder", shape.decoder_layers)):
            extra = f"{self._prefix}{side}.layers.{layers}.fc1.weight"
            require(extra not in tensors, "the weights have more layers than config.json; are they of one model?")

    def parts(self) -> Iterator[Part]:
        """The vocabulary, the convolutions, each layer of the encoder, and each layer of the decoder."""
        yield self._vocabulary()
        yield self._convolutions()
        for number in range(self._shape.encoder_layers):
            yield self._encoder_layer(f"encoder.layers.{number}")
        for number in range(self._shape.decoder_layers):
            yield self._decoder_layer(f"decoder.layers.{number}")

    def _read(self, name: str, *shape: int) -> Array:
        return self._tensors.read(self._prefix + name, *shape)

    def _linear(self, name: str, outputs: int, *inputs: int) -> Linear:
        return self._read(f"{name}.weight", outputs, *inputs), self._read(f"{name}.bias", outputs)

    def _behind_norm(self, name: str, norm: str, matrix: Array, biases: Array) -> tuple[Part, Array, Array]:
        return behind_norm(name, *self._linear(norm, self._shape.width), matrix, biases)

    def _normed(self, name: str, norm: str, matrix: Array, biases: Array) -> Part:
        fields, matrix, biases = self._behind_norm(name, norm, matrix, biases)
        return fields | fields_of(name, pack(matrix, biases))

    def _vocabulary(self) -> Part:
        shape, tied = self._shape, self._shape.has_tied_embeddings
        part = table_of(
            "outputs" if tied else "inputs", self._read("decoder.embed_tokens.weight", shape.tokens, shape.width)
        )
        if not tied:
            part |= table_of("outputs", self._tensors.read("proj_out.weight", shape.tokens, shape.width))
        # Times and the other special tokens all come after the end token, and are never written.
        is_allowed = ~np.isin(np.arange(self._end_token + 1), self._rules.suppressed)
        is_allowed[self._end_token] = True
        positions = self._read("decoder.embed_positions.weight", shape.positions, shape.width)
        norm = np.stack(self._linear("decoder.layer_norm", shape.width))
        return part | rough_table_of(part, is_allowed) | {"positions": positions, "norm": norm}

    def _convolutions(self) -> Part:
        """The first one's weights nearly cancel, so what rounding takes from them is a matrix of its own."""
        shape = self._shape
        filters, biases = self._linear("encoder.conv1", shape.width, shape.bands, 3)
        codes, scales = quantise_weights(by_frame(filters))
        part = fields_of("first", pack_quantised(codes, scales, biases))
        part |= fields_of("first_remainder", pack(by_frame(filters) - codes * scales[:, None]))
        filters, biases = self._linear("encoder.conv2", shape.width, shape.width, 3)
        part |= fields_of("second", pack(by_frame(filters), biases))
        return part | {"positions": self._read("encoder.embed_positions.weight", shape.frames, shape.width)}

    def _attention(self, name: str) -> tuple[Linear, Linear, Linear, Linear]:
        """The queries, with the softmax's scale in them; the keys, which have no biases; the values; the output."""
        width = self._shape.width
        queries, values, mixing = (self._linear(f"{name}.{kind}_proj", width, width) for kind in ("q", "v", "out"))
        keys = self._read(f"{name}.k_proj.weight", width, width), np.zeros(width, np.float32)
        return (queries[0] * HEAD**-0.5, queries[1] * HEAD**-0.5), keys, values, mixing

    def _heads_and_mixing(self, matrix: Array, biases: Array, mixing: Linear) -> Part:
        """From the keys and the values. Softmax ignores the keys' biases and passes the values' on."""
        width = self._shape.width
        by_head = matrix.reshape(2, -1, HEAD, width).swapaxes(0, 1).reshape(-1, width)
        mixed = pack(mixing[0], mixing[1] + mixing[0] @ biases[width:])
        return fields_of("heads", pack(by_head)) | fields_of("mixing", mixed)

    def _feed_forward(self, layer: str, inner: int) -> Part:
        width = self._shape.width
        widening = self._normed("widening", f"{layer}.final_layer_norm", *self._linear(f"{layer}.fc1", inner, width))
        return widening | fields_of("narrowing", pack(*self._linear(f"{layer}.fc2", width, inner)))

    def _encoder_layer(self, layer: str) -> Part:
        width, (*inputs, mixing) = self._shape.width, self._attention(f"{layer}.self_attn")
        part, matrix, biases = self._behind_norm("queries", f"{layer}.self_attn_layer_norm", *_stacked(*inputs))
        part |= fields_of("queries", pack(matrix[:width], biases[:width]))
        part |= self._heads_and_mixing(matrix[width:], biases[width:], mixing)
        return part | self._feed_forward(layer, self._shape.encoder_inner_width)

    def _decoder_layer(self, layer: str) -> Part:
        *inputs, mixing = self._attention(f"{layer}.self_attn")
        part = self._normed("own", f"{layer}.self_attn_layer_norm", *_stacked(*inputs))
        part |= fields_of("own_mixing", pack(*mixing))
        queries, keys, values, mixing = self._attention(f"{layer}.encoder_attn")
        part |= self._normed("queries", f"{layer}.encoder_attn_layer_norm", *queries)
        norm, matrix, biases = self._behind_norm("heads", "encoder.layer_norm", *_stacked(keys, values))
        part |= norm | self._heads_and_mixing(matrix, biases, mixing)
        return part | self._feed_forward(layer, self._shape.decoder_inner_width)


def _stacked(*layers: Linear) -> Linear:
    return np.concatenate([matrix for matrix, _ in layers]), np.concatenate([biases for _, biases in layers])
