"""When a method cannot make a kind of model smaller or faster."""

from typing import TYPE_CHECKING

from ...common.options import Options
from .options import CsvqOptions, KernelsOptions, ScalarOptions, SelectOptions, ShortenOptions

if TYPE_CHECKING:
    from ..model import AcousticModel

_FOR_TIED = "for less memory use 'compress svq'"
_OVER_LOOK_UPS = "selection cannot help a look-up model: it costs more time than the look-ups that it saves"


def why_no_gain(model: "AcousticModel", options: Options) -> str:
    """A warning, or nothing if the method should help. One that cannot work at all raises an error itself."""
    from ..scorers import LOOKUP_SCORERS

    kind = model.tying.kind
    if not model.tying.is_continuous:
        match options:
            case ShortenOptions():
                return f"shorten gives each senone of a {kind} model Gaussians of its own, so it grows; {_FOR_TIED}"
            case KernelsOptions():
                return f"kernels cannot help a {kind} model, whose bytes are mostly weights; {_FOR_TIED}"
            case ScalarOptions() | SelectOptions():
                method = "scalar" if isinstance(options, ScalarOptions) else "select"
                return f"{method} cannot help a {kind} model: it scores slower than the default, in more memory"
        return ""
    match options:
        case ScalarOptions(rows=0):
            return "with --rows 0, scalar scores slower than the exact scorer, in more memory"
        case SelectOptions(variant="state"):
            return "state-based selection scores slower than the exact scorer; the other variants are faster"
        case SelectOptions() if model.scorer_kind in LOOKUP_SCORERS:
            return _OVER_LOOK_UPS
        case CsvqOptions(select=True):
            return _OVER_LOOK_UPS
    return ""
