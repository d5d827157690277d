"""The modelling language: rules written as array expressions, and the MILP that they make.

A *rule* is a function of one argument, `m`, which holds the data and the decisions as labelled
arrays. *Tracing* runs each rule once and adds what it returns to a linopy model. Nothing in this
folder knows any finance.

| To learn about | Read |
|---|---|
| declaring rules, and sets of them | `rules`, `rule_files` |
| what a rule can write | `namespace`, `expressions`, `data`, `ratios` |
| the steps from rules to matrices | `trace`, then `rows`, `registry` and `milp` |
| non-anticipativity | `tree`, `variables` |
| the epigraph reformulation, and big-M rows | `derived`, `convexity` |
| CVaR, chance constraints and soft rules | `tail_risk`, `chance`, `soft_rules` |
| planning in mid-year, when some decisions are past | `past`, `carried_decisions` |
| checking a solution against the rules | `violations` |

Three words recur. A *cell* is one entry of a labelled array, and a *grid* is the array's dimensions
with their labels. A *label* is either a coordinate of such a grid or, as in linopy, the number that
identifies a variable or a row.
"""
