"""From a CTC model's name to the model: convert its files once, and map the result from the cache."""

import copyreg
from typing import Any

from ...common.files import PathLike
from ...common.progress import Progress
from . import blank, conversion
from .config import Architecture, ProcessorConfig, read_architecture, read_processor
from .model import PretrainedModel
from .parts import Part
from .sources import Source, open_source
from .tensors import Tensors


def load_pretrained(name: PathLike, *, progress: Progress | None = None) -> PretrainedModel:
    """The model `hf:OWNER/NAME[@REVISION]`, or the one in a folder.

    Only the first load of an `hf:` model reaches the network. Downloading and converting report to
    `progress`, or else to the log.
    """
    with open_source(name, [conversion, blank], progress) as source:
        (shape, processor), parts = source.fetch() or _convert(source)
    return PretrainedModel(source.name, Architecture(*shape), ProcessorConfig(*processor), parts)


def _convert(source: Source) -> tuple[Any, list[Part]]:
    # The small files come first, so that an unsuitable model is refused before its weights are downloaded.
    find = source.files()
    shape = read_architecture(find)
    processor = read_processor(find, shape.outputs)
    for part in conversion.Converter(Tensors(find), shape).parts():
        source.add(part, shape.layers + 3)
    emitted = blank.emitted_blank(PretrainedModel(source.name, shape, processor, source.parts))
    return source.complete([shape, processor._replace(blank=emitted)])


# Another process maps the cached weights, instead of being sent them.
copyreg.pickle(PretrainedModel, lambda model: (load_pretrained, (model.name,)))
