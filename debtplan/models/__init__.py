"""The optimisation models: their decisions, rules, costs, risk measures and indicators.

`auctions` plans one year of auctions, as a multi-stage stochastic MILP. `strategy` chooses the mix
of borrowing over several years, as a linear programme. The modules beside them serve both.
"""
