"""The model of one year of auctions: which bond each auction sells, and how much of it.

`decisions` declares the variables, and the expressions that follow from them. `paper_rules`,
`practice_rules` and `bill_rules` hold the objective and the constraints. `measures` and
`horizon_cost` say what a sale costs. docs/built-in-rules.md defines the symbols of their maths.
"""
