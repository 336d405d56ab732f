"""From a Whisper model's name to the model: convert its files once, and map the result from the cache."""

import copyreg
from collections.abc import Sequence
from typing import Any

from ...common.files import PathLike
from ...common.progress import Progress
from ..pretrained.parts import Part
from ..pretrained.sources import Source, open_source
from ..pretrained.tensors import Tensors
from . import conversion, encoder, fixed_clip, tokenizer
from .attention import Memory
from .config import Rules, Shape, read_rules, read_shape
from .conversion import Converter
from .encoder import Encoder, Padding
from .model import Parts, WhisperModel
from .tokenizer import Specials, Tokenizer, read_tokenizer


def load_whisper(name: PathLike, *, progress: Progress | None = None) -> WhisperModel:
    """The Whisper model `hf:OWNER/NAME[@REVISION]`, or the one in a folder.

    Only the first load of an `hf:` model reaches the network. Downloading and converting report to
    `progress`, or else to the log.
    """
    with open_source(name, [conversion, encoder, fixed_clip, tokenizer], progress) as source:
        description, parts = source.fetch() or _convert(source)
    shape, rules, specials = Shape(*description[0]), Rules(*description[1]), Specials(*description[2])
    pieces, *network, padding = parts
    return WhisperModel(
        source.name, shape, rules, Tokenizer(specials, pieces), _named(shape, network), _padding_in(padding)
    )


def _convert(source: Source) -> tuple[Any, list[Part]]:
    # The small files come first, so that an unsuitable model is refused before its weights are downloaded.
    find = source.files()
    shape = read_shape(find)
    rules, (specials, pieces) = read_rules(find, shape), read_tokenizer(find, shape.tokens)
    count = shape.encoder_layers + shape.decoder_layers + 4
    source.add(pieces, count)
    for part in Converter(Tensors(find), shape, rules, specials.end).parts():
        source.add(part, count)
    padding = Encoder(shape, *_named(shape, source.parts[1:])[1:]).padding_after(fixed_clip.spectra(shape.bands))
    source.add(
        {
            f"{side}.{field}": array
            for side, memory in padding._asdict().items()
            for field, array in memory._asdict().items()
        },
        count,
    )
    return source.complete([shape, rules, specials])


def _named(shape: Shape, parts: Sequence[Part]) -> Parts:
    return Parts(parts[0], parts[1], parts[2 : 2 + shape.encoder_layers], parts[2 + shape.encoder_layers :])


def _padding_in(part: Part) -> Padding:
    return Padding(*(Memory(*(part[f"{side}.{field}"] for field in Memory._fields)) for side in Padding._fields))


# Another process maps the cached weights, instead of being sent them.
copyreg.pickle(WhisperModel, lambda model: (load_whisper, (model.name,)))
