"""Stationary noise of any colour on the outputs."""

from __future__ import annotations

from dataclasses import dataclass

from .._common import real_number
from .._progress import Progress
from ..dynamics import LFT
from ..identification import Regression
from ..identification.records.cleaning import cleaned
from ..identification.structures.selection import best_candidate
from ..identification.validation.record import concluded
from .base import NoiseModel
from .output_fit import OutputFit, assumptions, bounded

__all__ = ["OutputFit", "OutputNoise"]


@dataclass(frozen=True, repr=False)
class OutputNoise(NoiseModel):
    """Stationary noise of unknown colour on the outputs: sensor noise, drift, disturbances, hum.

    The structure of the plant, its dead times and the colour of the noise are found from the
    record, so no lag is needed. Process models come first, for which one step is enough, and then
    models of any order. The plant may integrate or be unstable. The guarantee is statistical and
    asymptotic, and the region shrinks like ``1 / sqrt(N)``.

    Parameters
    ----------
    confidence : float
        The probability that the region holds the true SRG.

    See Also
    --------
    GaussianNoise : White error in a difference equation, which is faster to fit.
    MeasurementNoise : Sensor noise with a known bound, for a deterministic guarantee.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> y = lfilter([0] * 40 + [0.1], [1, -0.9], u) + 0.01 * noise
    >>> data = sk.NoisyTrajectoryData(u, y, noise=sk.OutputNoise(confidence=0.99))
    >>> 1 < sk.srg(data, "hard").max_gain() < 1.02
    True
    """

    confidence: float = 0.95

    _is_equation_error = False
    _averages_out = True

    def __post_init__(self) -> None:
        if not 0 < real_number(self.confidence, "confidence") < 1:
            raise ValueError(
                f"confidence must lie strictly between 0 and 1, as in 0.95, not {self.confidence}."
            )

    def __repr__(self) -> str:
        return f"OutputNoise(confidence={self.confidence})"

    @property
    def guarantee(self) -> str:
        """The assumptions that hold for any record. A fit adds those that depend on the record."""
        return assumptions(self.confidence)

    def model_set(self, regression: Regression) -> LFT:  # type: ignore[override]
        """Return the plants that the record allows. The lag of the regression plays no part."""
        return self.fit(regression).description

    def fit(self, regression: Regression) -> OutputFit:
        """Fit a record.

        Parameters
        ----------
        regression : Regression
            Its experiments, references and trends are used, and its lag is not.

        Returns
        -------
        OutputFit
            The set of plants, the best of them, and what the residuals say.

        Raises
        ------
        ValueError
            If the record is too short for any fit, or an input never changes.

        Examples
        --------
        >>> from srgkit.identification import Regression
        >>> u, noise = np.random.default_rng(0).normal(size=(2, 1, 500))
        >>> y = 2 * np.roll(u, 30) + 0.1 * noise
        >>> sk.OutputNoise().fit(Regression(((u, y),), lag=1))
        <OutputFit: a lag, behind a dead time>
        """
        record = cleaned(regression, remove_faults=True)
        with Progress("Fitting the record") as progress:
            candidate = best_candidate(record, progress)
            fit = concluded(bounded(candidate, self.confidence), record)
        return OutputFit.of(fit, candidate)
