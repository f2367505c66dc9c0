"""The papers' layers, the enhancers and the baselines: modules from ``(..., time)`` to the same.

A paper's layer is exactly its paper. With ``learnable=True`` it starts there, and can be trained.
"""

from dfbank.nn.adapter import Adapter
from dfbank.nn.base import Denoiser
from dfbank.nn.baselines.bandpass import BandPass
from dfbank.nn.baselines.bayes_shrink import BayesShrink
from dfbank.nn.baselines.deepfilter import DeepFilter
from dfbank.nn.baselines.eks import KalmanSmoother
from dfbank.nn.baselines.emd import EMDThreshold
from dfbank.nn.baselines.fcn_dae import FCNDAE
from dfbank.nn.baselines.highpass import HighPass
from dfbank.nn.baselines.median import MedianBaseline
from dfbank.nn.baselines.nlm import NonLocalMeans
from dfbank.nn.containers import Resampled
from dfbank.nn.networks.enhancer import Enhancer
from dfbank.nn.networks.gate import UncertaintyGate
from dfbank.nn.networks.hum import HumCanceller
from dfbank.nn.networks.live_enhancer import LiveEnhancer
from dfbank.nn.networks.noise_floor import NoiseFloorGuard
from dfbank.nn.networks.restorer import BeatRestorer
from dfbank.nn.networks.small_enhancer import SmallEnhancer
from dfbank.nn.networks.stage import Estimate, Stage
from dfbank.nn.networks.unet import UNet  # noqa: F401 (registers the ablation's model)
from dfbank.nn.papers.adaptive_wavelet_wiener import AdaptiveWaveletWiener
from dfbank.nn.papers.cascade import Cascade
from dfbank.nn.papers.filterbank import FilterBankDenoiser
from dfbank.nn.papers.motion_wiener import MotionWiener
from dfbank.nn.papers.tf_ensemble import TFWienerAverage
from dfbank.nn.papers.tf_wiener import TFWiener
from dfbank.nn.papers.wavelet import WaveletThreshold
from dfbank.nn.papers.wavelet_wiener import WaveletWiener

__all__ = [
    "FCNDAE",
    "Adapter",
    "AdaptiveWaveletWiener",
    "BandPass",
    "BayesShrink",
    "BeatRestorer",
    "Cascade",
    "DeepFilter",
    "Denoiser",
    "EMDThreshold",
    "Enhancer",
    "Estimate",
    "FilterBankDenoiser",
    "HighPass",
    "HumCanceller",
    "KalmanSmoother",
    "LiveEnhancer",
    "MedianBaseline",
    "MotionWiener",
    "NoiseFloorGuard",
    "NonLocalMeans",
    "Resampled",
    "SmallEnhancer",
    "Stage",
    "TFWiener",
    "TFWienerAverage",
    "UncertaintyGate",
    "WaveletThreshold",
    "WaveletWiener",
]
