"""The settings of `train`."""

from dataclasses import dataclass

from ..common.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TrainingOptions(Options):
    iterations: int = option(3, "Rounds of alignment and re-estimation; 0 only counts occupancies.", 0, 100)
    prior_frames: float = option(20.0, "Frames that each starting Gaussian is worth; 0 is plain EM.", 0, 1e9)
    weight_prior_frames: float = option(100.0, "Frames that each senone's starting weights are worth.", 0, 1e9)
    means: bool = option(True, "Re-estimate the means.")
    variances: bool = option(True, "Re-estimate the variances.")
    weights: bool = option(True, "Re-estimate the mixture weights.")
