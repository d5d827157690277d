"""Real rates and the price index, beside a nominal model.

The real short rate is one more Gaussian factor, shifted to reprice the real curve. The index grows
at the nominal short rate less the real one, less a premium, and has shocks of its own. Both are
correlated with the nominal ten-year yield.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from debtplan.inputs.market.curves import Curve, Floats
from debtplan.scenarios.optional import ours
from debtplan.scenarios.rates import Factors, HullWhite, RateModel, Vasicek, loading

REAL_FACTORS = ("real rate", "index")
_LEVEL = np.array(10.0)  # years
_FADING = 0.1  # the speed at which a later shock to inflation dies away


@dataclass(frozen=True)
class Inflation:
    nominal: RateModel
    real: HullWhite
    index_sigma: float
    rho_real: float
    rho_index: float
    premium: float

    @classmethod
    def of(cls, s: xr.Dataset, nominal: RateModel) -> "Inflation":
        """The model that made a scenario set."""
        value, rates = s.parameters.to_series(), ours(s, "real_curve")
        real = HullWhite(
            value.real_a, value.real_sigma, Curve(rates.real_tenor.values, rates.values)
        )
        premium = s.attrs.get("inflation_premium_bp", 0) / 1e4
        return cls(nominal, real, value.index_sigma, value.rho_real, value.rho_index, premium)

    @property
    def parameters(self) -> dict[str, float]:
        own = {name: getattr(self, name) for name in ("index_sigma", "rho_real", "rho_index")}
        return {"real_a": self.real.a, "real_sigma": self.real.sigma} | own

    def log_growth(self, years: Floats) -> np.ndarray:
        """Of the expected index, from the review: break-even inflation, less the premium."""
        assert not isinstance(self.nominal, Vasicek)
        gap = self.real.curve.log_discount(years) - self.nominal.curve.log_discount(years)
        return gap - self.premium * years

    @property
    def factors(self) -> Factors:
        """The nominal factors, then the real rate and the index's own shocks."""
        nominal, sigmas = self.nominal.factors, np.array([self.real.sigma, self.index_sigma])
        shared = sigmas * [self.rho_real, self.rho_index]
        with_level = nominal.covariance @ nominal.loadings(_LEVEL) / _LEVEL
        across = np.outer(with_level / (self._level_sigma or 1), shared)
        corner = np.outer(shared, shared) + np.diag(sigmas**2 - shared**2)
        return Factors(
            np.r_[nominal.speeds, self.real.a, 0],
            np.block([[nominal.covariance, across], [across.T, corner]]),
        )

    @property
    def later_factors(self) -> Factors:
        """For years ahead: the nominal factors, then break-even inflation and the index."""
        count = len(self.nominal.factors.speeds)
        mix = np.eye(count + 2)
        mix[count, :-1] = self.factors.loadings(_LEVEL)[:-1] / _LEVEL * np.r_[np.ones(count), -1]
        speeds = np.r_[self.nominal.later_factors.speeds, _FADING, 0]
        return Factors(speeds, mix @ self.factors.covariance @ mix.T)

    def split(self, times: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Paths of `factors` on (time, path, factor), as the nominal ones and the real moves."""
        nominal, real = states[..., :-2], states[..., -2:].copy()
        inflation = nominal.sum(axis=2) - real[..., 0]
        mean = (inflation + np.r_[0 * inflation[:1], inflation[:-1]]) / 2
        real[..., 1] += (mean * np.diff(times, prepend=0)[:, None]).cumsum(axis=0)
        return nominal, real

    def foreseen(self, nominal: np.ndarray, real: np.ndarray, years: np.ndarray) -> np.ndarray:
        """On (path, year): the move of the log index that the two curves then imply."""
        rates = nominal @ self.nominal.factors.loadings(years)
        return real[:, 1:] + rates - real[:, :1] * loading(self.real.a, years)

    def response(self, since: np.ndarray) -> np.ndarray:
        """Of the log index, years after a shock to nominal yields, real ones, or itself."""
        real = self.real.sigma * loading(self.real.a, _LEVEL) / _LEVEL
        rho, lasting = self.rho_real, loading(_FADING, since.clip(min=0))
        own = self.index_sigma * (since > 0)
        return np.array(
            [
                (self._level_sigma - rho * real) * lasting + self.rho_index * own,
                np.sqrt(1 - rho**2) * real * lasting,
                np.sqrt(1 - self.rho_index**2) * own,
            ]
        )

    @property
    def _level_sigma(self) -> float:
        level = self.nominal.factors.loadings(_LEVEL) / _LEVEL
        return float(np.sqrt(max(level @ self.nominal.factors.covariance @ level, 0)))
