"""The ways to run a solver: through an adapter of debtplan's, or else through linopy's driver.

An adapter exists only where it offers something that linopy's driver lacks, and its docstring says
what. It is a module named after its solver, which `catalogue.py` imports by that name, and it has

    solve(milp, request, start, log) -> Outcome

where `start` is a warm start or None, and `log` is the file for the solver's log or None. The
outcome is the solver's own: `solvers.solve` checks it afterwards. HiGHS's adapter is called
directly, and keeps its own log.

`linopy_driver.py` has the same `solve` for any other solver, and serves the direct method. It
borrows two more functions from adapters: `read_outcome` from those of command-line solvers, and
`dual_bound` from those whose bound linopy does not report.
"""
