"""Building a scenario set from a case, and finding out what a user has edited in one.

`build` makes the scenario set of a year's plan, from `terms`, `eligibility` and `sales`, and
`continuation` extends its paths to the horizon. `strategy_set` makes that of a strategy. `edits`
and `audit` detect changes that a user has made to the arrays since they were built.
"""
