"""Advice on what to write instead, when a rule cannot be traced.

The messages here are shared by several modules. Each completes an error or a warning that
begins by naming the rule, which is why it starts in lower case. `explain_error` turns an
error from Python, numpy, xarray or linopy into such a message.
"""

import re
from difflib import get_close_matches

from debtplan.errors import InputError

# How alike two words must be, as a difflib ratio, for one to pass as a misspelling of the other.
SIMILAR_SPELLING = 0.8

NOT_LINEAR = (
    "it multiplies or divides by a decision, which is not linear. Multiply decisions only by "
    "data. For a ratio, move the denominator over: `part >= 0.2 * whole`. For if-then, bound one "
    "decision by another: `x <= big_m * indicator`."
)
ONE_COMPARISON = (
    "two comparisons cannot be chained or joined, and one cannot be used as a condition. Return "
    "them in a list. For if-then or either-or, declare a @dp.variable `indicator` with m.binary, "
    "and write `x <= limit + big_m * m.indicator`."
)
NO_VALUE = (
    "a decision has no value yet, so it cannot be tested, looped over or turned into numbers. "
    "Use its own methods: x.where(mask, 0) for xr.where, (x * w).sum(dims) for xr.dot, x.sum(dim) "
    "for sum(x), and np.maximum(x, y) for max(x, y)."
)
STRICT = (
    "decisions compare only with <=, >= and ==. For `< 3` on a count, write `<= 2`; on cash, take "
    "m.increment off the limit. For `m.cash > 0` use m.selected, and for max(x, y) use "
    "np.maximum(x, y)."
)
WRONG_SIDE = (
    "{what} can be {can}, but not the other way, which is not convex. In place of any(), "
    "a sum will often do. For `some entry reaches the "
    "limit`, declare a @dp.variable `chosen` with m.binary on x's dimensions, and require "
    "`x >= limit * m.chosen` and `m.chosen.sum(dim) >= 1`. m.positive_part(x) works on both sides, "
    "and 2 * m.positive_part(x) - x is abs(x)."
)
QUADRATIC = (
    "it multiplies decisions together, or raises one to a power, which is not linear. To penalise "
    "a deviation, use abs(x). To weigh large ones more, add hinges such as "
    "(abs(x) - 500).clip(min=0). For risk, use dp.cvar(x). For if-then, bound one decision by "
    "another: `x <= big_m * indicator`."
)
CHANCE_FROM_BELOW = (
    "a chance can be limited from below or maximised, but not the other way. Turn the comparison "
    "round: for `chance(x >= limit) <= 0.1`, write `chance(x <= limit) >= 0.9`."
)
CHANCE_NEEDS_BOUNDS = (
    "chance needs to know how far its comparison can be violated. Give the variables in it bounds."
)
EQUAL_TO_CVAR = (
    "it sets something equal to a CVaR, which only holds it at or above the CVaR. The two are "
    "equal only if the objective or another rule pushes it down."
)
COUNTING = (
    "a comparison of decisions is a constraint, not an array. To count the entries above a size, "
    "declare a @dp.variable `large` with m.binary on x's dimensions, require "
    "`x <= size + big_m * m.large`, and limit m.large.sum(dim)."
)
# For methods and attributes that xarray has, and an expression of decisions lacks.
_ADVICE_BY_METHOD = {
    "abs": "Write abs(x).",
    "count": "To count sales, write m.selected.sum(dim).",
    "cumulative": "Write .cumsum(dim).",
    "coarsen": "Write .groupby((m.auction // 3).rename('block')).",
    **dict.fromkeys(("values", "item", "to_numpy"), "It has no value until it is solved."),
    **dict.fromkeys(
        ("std", "var", "median", "quantile", "prod", "rank", "round", "argmax", "idxmax"),
        "That is not linear. For a spread, limit abs(x - x.mean(dim)) or x.max(dim) - x.min(dim).",
    ),
}
# For other libraries' errors, by a regular expression for their text. The first match is used.
_ADVICE_BY_MESSAGE = {
    "NaN found": "it uses an array with NaN in it. Fill the gaps with .fillna(value), or leave "
    "those rows out by putting .where(condition) on the side that holds the decisions.",
    "DatetimeAccessor' object": 'that is pandas, not xarray. Write .groupby("date.quarter").',
    r"[Qq]uadratic|non-linear|operand.* for (/|//|%|\*\*).*Expression": NOT_LINEAR,
    r"operand.* for [&|~^].*(Comparison|Expression)|unary ~: '(Comparison|Expr)": ONE_COMPARISON,
    "Only xr.DataArray and xr.Variable|Cannot interpret .*Expression": NO_VALUE,
    "ufunc '(invert|bitwise_)": "it uses numbers as a mask. Compare them first: `m.green == 1`.",
}


def explain_error(error: Exception) -> str:
    """Return what an error inside a rule means for its author, with a remedy where one is known.

    debtplan's own errors already give one. An error that is not recognised keeps its type and text.

    Examples
    --------
    >>> explain_error(KeyError("SIM2099"))
    "it asks for a label that is not there. ('SIM2099')"
    >>> explain_error(ZeroDivisionError("division by zero"))
    'ZeroDivisionError: division by zero'
    """
    text = str(error).strip()
    if isinstance(error, InputError):
        return text

    if isinstance(error, AttributeError):
        # The classes go by name, because the modules that define them import this one.
        owner_type = type(error.obj).__name__
        if owner_type in ("Expression", "Groups"):
            return _explain_missing_method(str(error.name), error.obj)
        if owner_type == "Comparison":
            return COUNTING

    for pattern, advice in _ADVICE_BY_MESSAGE.items():
        if re.search(pattern, text, re.DOTALL):
            return advice
    if re.search("[Cc]oordinate mismatch|cannot align", text):
        mismatch, _, _ = text.partition(" Resolve with")  # without linopy's own remedy
        return (
            "the labels of two arrays do not match. Select the same ones on both, as in "
            "yours.sel(bond=m.bond), or sum each first. For neighbours, use x.diff(dim). "
            f"({mismatch})"
        )
    if isinstance(error, KeyError):
        return f"it asks for a label that is not there. ({text})"
    return f"{type(error).__name__}: {text}"


def _explain_missing_method(name: str, owner: object) -> str:
    """Return what to write in place of `owner.name`, where the owner is an expression or groups."""
    if type(owner).__name__ == "Groups":
        advice = "Use sum, mean, max or min, or loop: `for label, part in x.groupby(key)`."
    elif name in _ADVICE_BY_METHOD:
        advice = _ADVICE_BY_METHOD[name]
    elif nearest := get_close_matches(name, dir(owner), n=1, cutoff=SIMILAR_SPELLING):
        advice = f"Did you mean .{nearest[0]}?"
    else:
        advice = f"If that is an array, write m.{name}."
    return f"decisions have no .{name} here. {advice}"
