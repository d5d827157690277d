"""The model of several years: how much each bucket should raise in each year.

It is a linear programme. `accounts` expresses the debt and its interest as affine functions of that
cash, `decisions` offers them to rules, and `rules` holds the objective and the limits. `mixes`
evaluates the same accounts on numbers.
"""
