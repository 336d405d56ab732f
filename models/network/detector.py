"""The speech detector: a far smaller network of the same design, for any language and any acoustic model.

The first channel of its bottleneck is the log odds of speech.
"""

from pathlib import Path

from ...frontend.features.settings import FrontendSettings
from .shape import Shape

# Half the usual frames, as its spectra cost more than its layers do.
DETECTOR_FRONTEND = FrontendSettings(frame_rate=50)
DETECTOR_SHAPE = Shape(width=128, hidden=256, blocks=7, bottleneck=16, delay=2)
SHIPPED_DETECTOR = Path(__file__).with_name("detector.npz")
