"""Market data and conventions: yield histories, zero curves, price indices and bond cash flows.

`yields` reads a history of yields, and its docstring lists the modules that do each step. `curves`
converts quoted yields to zero curves, `price_index` reads the index of linked bonds, and
`conventions` gives coupon schedules and accrued interest.
"""
