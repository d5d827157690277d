"""The ways to reach a solver: an adapter of our own, or else linopy's driver.

An adapter is a module named after its solver, with a function `solve(milp, request, start, log)`.
It exists only where it buys something over linopy's driver, and its docstring says what.
"""
