"""Studies: the analyses that solve or cost a model many times.

Each study has a module of its own, which the others named here support.

- `backtest` replays a past year: `receding_horizon`, `realised_sales`, `user_cost`,
  `backtest_archive` and `comparison`.
- `frontier` traces the efficient frontier of cost and risk: `epsilon_constraint`.
- `worth` values foresight, rules and limits: `rule_costs`, `shadow_prices` and `limit_directions`.
- `stress` reprices a plan under shocks to the curve.
- `strategy` compares a strategy for several years with its alternatives: `strategy_tables`.
- `paper_tables` reproduces the tables of the paper.
- `sweep` runs many cases and settings in parallel: the `sweep_*` modules and `workers`.

`sources` turns a command's arguments into a model and a scenario set, and `fingerprints` tells
whether a saved run can be resumed.
"""
