"""Every rate model keeps the protocol, and the rest of the package needs nothing more."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pytest

import debtplan as dp
from debtplan.inputs.market.curves import Curve
from debtplan.names import RateModelName
from debtplan.problem.codec import decode
from debtplan.rates.calibration import restore_market
from debtplan.rates.gaussian import Factors
from debtplan.rates.history import select_window
from debtplan.rates.model import Fit
from debtplan.rates.registry import RATE_MODELS
from debtplan.rates.sampling import sample_tree
from debtplan.report.run_documents import build_archive_document


def test_every_name_has_its_model():
    assert tuple(RATE_MODELS) == get_args(RateModelName)


@pytest.mark.parametrize("rates", RATE_MODELS)
def test_a_stored_model_is_restored(rates, example):
    fitted = dp.calibrate(example, rates=rates)
    problem = decode(dp.build_scenarios(example, rates=rates, steps=2, paths=27))
    model, years = restore_market(problem).nominal, np.array([0.5, 7, 40])
    assert model.parameters == pytest.approx(fitted.parameters)
    assert model.log_price(0.4, years) == pytest.approx(fitted.model.log_price(0.4, years))
    assert model.log_likelihood(fitted.window) == pytest.approx(fitted.log_likelihood)
    deviations = model.restore_states(problem).sum(axis=2)
    assert deviations[-1] == pytest.approx(problem.final_deviation.values)
    miss = abs(problem.fitted_yield - problem.yields.isel(yield_date=-1)).max()
    assert (miss < 1e-12) == model.reprices_curve


@dataclass(frozen=True)
class HoLee:
    """A model that shares no code with the others: dr = θ(t) dt + σ dW, on sampled paths."""

    sigma: float
    curve: Curve

    fitted_to = "changes"
    reprices_curve = True
    on_lattice = False
    shapes = np.ones((1, 1))
    remedy_for_wide_fan = "a shorter --horizon"

    @classmethod
    def fit(cls, zeros, date):
        window = select_window(zeros, date, years=1)
        sigma = float(window.sel(tenor=10).diff("date").std()) * np.sqrt(252)
        return Fit(cls(sigma, Curve.of(window[-1])), 0.0, window, [])

    def log_likelihood(self, window):
        return 0.0

    def mean_rate(self, time):
        return self.curve.forward(time) + (self.sigma * time) ** 2 / 2

    def log_price(self, time, years):
        forward = self.curve.log_discount(time + years) - self.curve.log_discount(time)
        return forward - self.sigma**2 * time * years * (time + years) / 2

    @property
    def factors(self):
        return Factors(np.zeros(1), np.array([[self.sigma**2]]))

    later_factors = factors

    def simulate(self, year, options):
        return sample_tree(self.factors, self.shapes, year, options)

    @property
    def parameters(self):
        return {"sigma": self.sigma}

    @classmethod
    def restore(cls, parameters, curve):
        return cls(parameters["sigma"], curve)

    def store_states(self, problem, states):
        return problem

    def restore_states(self, problem):
        deviations = problem.short_rate - problem.short_rate.mean("scenario")
        return np.vstack([deviations, problem.final_deviation])[..., None]

    @classmethod
    def describe_shift(cls, shift_bp):
        return []


@pytest.mark.slow
def test_a_new_model_needs_only_its_own_class(full, monkeypatch, tmp_path):
    monkeypatch.setitem(RATE_MODELS, "vasicek", HoLee)  # under a name that the options accept
    scenarios = dp.build_scenarios(full, rates="vasicek", paths=27, horizon=10)
    dp.save(dp.STOCHASTIC.solve(scenarios, gap=0.01), tmp_path / "plan.nc")
    plan = dp.load(tmp_path / "plan.nc")
    assert plan.parameter.values[0] == "sigma" and "lattice_rate" not in plan
    assert dp.out_of_sample(plan)["expected_cost"] == pytest.approx(plan.expected_cost, rel=0.005)
    assert {"stress", "indicators"} <= {table.name for table in build_archive_document(plan).tables}
