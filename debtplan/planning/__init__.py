"""Make one solve: a model and a scenario set go in, and a rechecked plan comes out.

A solve passes through these modules in turn:

1. `preparation.py` builds or validates the scenario set, and `options.py` resolves its options.
2. `tracing.py` selects the rules in force and runs them, which builds the MILP.
3. `built.py` solves the MILP, and rechecks the solution against every rule.
4. `plans.py` turns the solution into a plan, and `results.py` records what was proved of it.

`model.py` drives those steps for a year's auctions, and `strategy.py` for several years. The
other modules read, check or adjust a scenario set or a plan.
"""
