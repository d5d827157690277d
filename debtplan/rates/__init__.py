"""Models of interest rates and inflation: their calibration, bond prices and scenario trees.

- `model.py` is the protocol of a nominal rate model, and `registry.py` lists those that exist:
  `hull_white.py`, `vasicek.py` (fitted in `kalman.py`) and `three_factor.py`. All are Gaussian, and
  share the formulae of `gaussian.py`.
- `market.py` holds all of a case's risk factors together, and `inflation.py` adds real rates and a
  price index to them. `calibration.py` fits a market, or restores it from a scenario set.
- `tree.py` describes the year's scenario tree. It comes from a trinomial lattice (`lattice.py`,
  `one_factor.py`) or from Monte Carlo with moment matching (`sampling.py`).
- `later_rates.py` simulates the short rate from the year's end to the horizon, and `long_run.py`
  simulates the decades of a strategy.
- `coverage.py` tests a model's forecasts out of sample.

Rates are continuously compounded decimals, and times are in years from the review, unless a
docstring says otherwise. An equation number such as (4.3) refers to Date, Canepa and Abdel-Jawad
(2011), "A mixed integer linear programming model for optimal sovereign debt issuance".
"""
