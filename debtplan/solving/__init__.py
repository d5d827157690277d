"""Solve a MILP to a proven gap, explain why it is infeasible, or price its rows.

Nothing here knows any finance. The problem is a `Milp` from `dsl/milp.py`, always a minimisation:

    minimise  offset + c · x,  subject to  lower ≤ A x ≤ upper,  bounds on x,  some x integer.

It is a multi-stage stochastic program in node form: a decision has one column at each node of the
scenario tree, so non-anticipativity holds with no rows. The algorithms use these terms:

- The *incumbent* is the best feasible point known, and the *dual bound* is a number below which no
  feasible objective value lies. Their difference is the *absolute gap*.
- A *decision* column is one that the model chooses. An *auxiliary* column only serves a
  reformulation, as the threshold and the excesses of a CVaR do.
- A column's *span* says which leaves of the tree share it. With the leaves laid along [0, 1] by
  probability, it is the interval that they cover, so its length is the probability of its node.
- A *coupling row* has columns that belong to no single leaf's path, as a limit on an expectation
  or on a CVaR has.
- A column's *group* is a set of stages, such as one bucket's auctions, that is usually independent
  of the other sets.

The default method starts in `search.py`, which says how its parts fit together:

- `presolve.py`: bound propagation.
- `cuts.py`: valid inequalities for knapsack rows and semi-continuous variables.
- `relaxation.py`: the LP relaxation, by row generation.
- `block.py`: one subproblem, with its incumbent, its dual bound and reduced-cost fixing.
- `heuristics.py`: primal heuristics that solve sub-MIPs, in the manner of RINS and RENS.
- `diving.py`: relax-and-fix down the scenario tree, by diving.
- `scenario_decomposition.py`: the Lagrangian bound.
- `gap_budget.py`: which of those steps runs on which block, and to what gap.

`direct.py` instead hands the whole model to the solver, and `round_trip.py` reads back a model
that the user has solved. `solvers.py` runs any one solver, through `backends/`. After a solve,
`conflicts.py` finds an IIS, `sensitivity.py` finds shadow prices, `auxiliary_values.py` completes
a point, and `fewest_changes.py` finds the good solution that is nearest to an earlier one.
"""
