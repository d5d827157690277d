"""What rates may do at each auction, and who knows what: on a lattice, or on sampled paths."""

import math
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from debtplan.inputs.case.options import Options
from debtplan.inputs.market.curves import Curve
from debtplan.inputs.tables.dates import as_day, years_between
from debtplan.scenarios.inflation import Inflation
from debtplan.scenarios.lattice import Lattice, Paths, most_splits, spread_out
from debtplan.scenarios.optional import has, ours
from debtplan.scenarios.rates import TO_SHAPES, HullWhite, RateModel, ThreeFactor, Vasicek
from debtplan.scenarios.sampling import sampled


@dataclass(frozen=True)
class Year:
    """In years from the review: the auctions, the reviews to come and the year's end."""

    auctions: np.ndarray
    reviews: np.ndarray
    end: float
    steps: int  # of those in a whole year, how many are left

    @classmethod
    def of(cls, auctions: np.ndarray, reviews: np.ndarray, end: float, steps: float) -> "Year":
        return cls(np.maximum(auctions, 0), reviews, end, max(1, math.ceil(steps - 0.05)))


@dataclass(frozen=True)
class Drawn:
    states: np.ndarray  # x, on (auction and then the year's end, scenario, factor)
    node: np.ndarray  # (auction, scenario)
    probability: np.ndarray
    arrays: dict[str, xr.DataArray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    real: np.ndarray | None = None  # the real moves, on the same axes


def on_lattice(model: HullWhite | Vasicek, year: Year, options: Options) -> Drawn:
    lattice = Lattice(model.a, model.sigma, year.end / year.steps, year.steps)
    paths, known = _paths(lattice, options, year.auctions, year.reviews)
    levels = np.vstack(
        [_interpolated(paths.levels, year.auctions / lattice.step_years), paths.levels[:, -1]]
    )
    count = len(paths.levels)
    probability = np.full(count, 1 / count) if options.weights == "equal" else paths.probability
    note = (
        f"{options.paths} paths were sampled from the {year.steps}-step lattice "
        f"(seed {options.seed}), and decisions branch only at reviews."
    )
    notes = (note,) if 3**year.steps > options.paths else ()
    return Drawn(
        lattice.spacing * levels[..., None],
        known,
        probability,
        lattice_arrays(model, lattice),
        notes,
    )


def on_samples(
    model: RateModel, inflation: Inflation | None, year: Year, options: Options
) -> Drawn:
    """Decisions branch at reviews, by the curve's level, and by any slope in turn."""
    factors = (inflation or model).factors
    mixes = TO_SHAPES[:2] if isinstance(model, ThreeFactor) else np.ones((2, 1))
    mixes = np.pad(mixes, ((0, 0), (0, len(factors.speeds) - mixes.shape[1])))
    reviews = spread_out(year.reviews, min(year.steps - 1, most_splits(options.paths)))
    splits = {float(time): mixes[number % 2] for number, time in enumerate(reviews)}
    wanted = np.r_[year.auctions, year.end]
    times = np.unique(np.r_[wanted, year.reviews])
    states, nodes = sampled(
        factors, times, options.paths, np.random.default_rng(options.seed), splits
    )
    at = times.searchsorted(np.asarray(wanted, dtype=float))
    chance = np.full(options.paths, 1 / options.paths)
    if inflation is None:
        return Drawn(states[at], nodes[at[:-1]], chance)
    states, real = inflation.split(times, states)
    return Drawn(states[at], nodes[at[:-1]], chance, real=real[at])


def _paths(
    lattice: Lattice, options: Options, times: np.ndarray, reviews: np.ndarray
) -> tuple[Paths, np.ndarray]:
    """The paths, and each auction's node on (auction, scenario)."""

    def step_of(time: np.ndarray) -> np.ndarray:
        return (time / lattice.step_years + 1e-9).astype(int)

    if 3**lattice.steps <= options.paths:
        paths = lattice.every_path()
        return paths, paths.known.T[step_of(times)]
    paths = lattice.sampled_paths(options.paths, step_of(reviews), options.seed)
    last_review = np.r_[0, reviews][np.searchsorted(reviews, times, side="right")]
    return paths, paths.known.T[step_of(last_review)]


def _interpolated(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    step = positions.astype(int)
    share = (positions - step)[:, None]
    return (1 - share) * levels.T[step] + share * levels.T[step + 1]


def lattice_arrays(model: RateModel, lattice: Lattice) -> dict[str, xr.DataArray]:
    times = lattice.step_years * np.arange(lattice.steps + 1)
    rates = model.mean_rate(times)[:, None] + lattice.spacing * lattice.levels
    nodes = ("lattice_step", "lattice_level")
    return {
        "step_time": xr.DataArray(times, dims="lattice_step"),
        "lattice_rate": xr.DataArray(rates, dims=nodes),
        "lattice_probability": xr.DataArray(lattice.occupancy(), dims=nodes),
    }


def lattice_of(scenarios: xr.Dataset) -> Lattice | None:
    """The lattice that made a scenario set, if one did."""
    model = rate_model(scenarios)
    if isinstance(model, ThreeFactor) or has(scenarios, "real_curve"):
        return None
    steps = scenarios.sizes["lattice_step"] - 1
    left = years_between(as_day(scenarios.attrs["review_date"]), as_day(scenarios.attrs["end"]) + 1)
    return Lattice(model.a, model.sigma, left / max(steps, 1), steps)


def rate_model(scenarios: xr.Dataset) -> RateModel:
    """The model that made a scenario set."""
    value = dict(
        zip(
            scenarios.variables["parameter"].values,
            scenarios.variables["parameters"].values.tolist(),
            strict=True,
        )
    )
    if scenarios.attrs["rates"] == "vasicek":
        return Vasicek(*(value[key] for key in ("a", "b", "sigma", "lambda", "sigma_y", "r")))
    curve = Curve.of(scenarios.yields.isel(yield_date=-1))
    if scenarios.attrs["rates"] == "three-factor":
        return ThreeFactor.of(value, curve)
    return HullWhite(value["a"], value["sigma"], curve)


def inflation_model(scenarios: xr.Dataset) -> Inflation:
    return Inflation.of(scenarios, rate_model(scenarios))


def states_of(scenarios: xr.Dataset, model: RateModel) -> np.ndarray:
    """x at each auction, on (auction, scenario, factor)."""
    if isinstance(model, ThreeFactor):
        return ours(scenarios, "curve_moves").values @ np.linalg.inv(TO_SHAPES).T
    times = years_between(as_day(scenarios.attrs["review_date"]), scenarios.date.values)
    return (scenarios.short_rate.values - model.mean_rate(times.clip(min=0))[:, None])[..., None]


def final_state(scenarios: xr.Dataset, model: RateModel) -> np.ndarray:
    """x at the year's end, on (scenario, factor)."""
    if isinstance(model, ThreeFactor):
        return ours(scenarios, "final_curve_move").values @ np.linalg.inv(TO_SHAPES).T
    return scenarios.final_deviation.values[:, None]
