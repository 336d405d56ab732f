"""The settings of `train`."""

from dataclasses import dataclass

from ...common.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TrainingOptions(Options):
    iterations: int = option(4, "Rounds of alignment and re-estimation; 0 only counts occupancies.", 0, 100)
    discrimination: float = option(1.0, "Weight of rival words' statistics; 0 is plain EM/MAP, and quicker.", 0, 1)
    prior_frames: float = option(50.0, "Frames that each Gaussian of the last round is worth; 0 for none.", 0, 1e9)
    weight_prior_frames: float = option(200.0, "Frames that each senone's weights are worth.", 0, 1e9)
    mllr: bool = option(True, "For a new voice or room, first move all means by one linear map.")
    warp: bool = option(True, "Fit spectra to the model, as decoding does. Off with --export: PocketSphinx cannot.")
    means: bool = option(True, "Re-estimate the means.")
    variances: bool = option(True, "Re-estimate the variances.")
    weights: bool = option(True, "Re-estimate the mixture weights.")
