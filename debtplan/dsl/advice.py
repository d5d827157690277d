"""What to write instead, when a rule cannot be traced."""

import re
from difflib import get_close_matches

from debtplan.errors import InputError

NOT_LINEAR = (
    "it multiplies or divides by a decision, which is not linear. Multiply decisions only by "
    "data. For a ratio, move the denominator over: `part >= 0.2 * whole`. For if-then, bound one "
    "decision by another: `x <= most * switch`."
)
ONE_COMPARISON = (
    "two comparisons cannot be chained or joined, and one cannot be used as a condition. Return "
    "them in a list. For if-then or either-or, declare a @dp.variable `switch` with m.binary, and "
    "write `x <= limit + room * switch`."
)
NO_VALUE = (
    "a decision has no value yet, so it cannot be tested, looped over or turned into numbers. "
    "Use its own methods: x.where(mask, 0) for xr.where, (x * w).sum(dims) for xr.dot, x.sum(dim) "
    "for sum(x), and np.maximum(x, y) for max(x, y)."
)
STRICT = (
    "decisions compare only with <=, >= and ==. For `< 3`, write `<= 2` of a count; of cash, take "
    "off m.increment. For `m.cash > 0` use m.selected, and for max(x, y) use np.maximum(x, y)."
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
    "another: `x <= most * switch`."
)
CHANCE_FROM_BELOW = (
    "a chance can be limited from below or maximised, but not the other way. Turn the comparison "
    "round: for `chance(x >= limit) <= 0.1`, write `chance(x <= limit) >= 0.9`."
)
CHANCE_NEEDS_BOUNDS = (
    "chance needs to know how far its comparison can be broken. Give the variables in it bounds."
)
COUNTING = (
    "a comparison of decisions is a constraint, not an array. To count the entries above a size, "
    "declare a @dp.variable `large` with m.binary on x's dimensions, require "
    "`x <= size + room * m.large`, and limit m.large.sum(dim)."
)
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
    text = str(error).strip()
    if isinstance(error, InputError):
        return text
    if isinstance(error, AttributeError) and type(error.obj).__name__ in ("Expression", "Groups"):
        return _explain_missing_method(str(error.name), error.obj)
    if isinstance(error, AttributeError) and type(error.obj).__name__ == "Comparison":
        return COUNTING
    for pattern, advice in _ADVICE_BY_MESSAGE.items():
        if re.search(pattern, text, re.DOTALL):
            return advice
    if re.search("[Cc]oordinate mismatch|cannot align", text):
        return (
            "the labels of two arrays do not match. Select the same ones on both, as in "
            "yours.sel(bond=m.bond), or sum each first. For neighbours, use x.diff(dim). "
            f"({text.partition(' Resolve with')[0]})"
        )
    if isinstance(error, KeyError):
        return f"it asks for a label that is not there. ({text})"
    return f"{type(error).__name__}: {text}"


def _explain_missing_method(name: str, owner: object) -> str:
    if type(owner).__name__ == "Groups":
        advice = "Use sum, mean, max or min, or loop: `for label, part in x.groupby(key)`."
    elif name in _ADVICE_BY_METHOD:
        advice = _ADVICE_BY_METHOD[name]
    elif nearest := get_close_matches(name, dir(owner), n=1, cutoff=0.8):
        advice = f"Did you mean .{nearest[0]}?"
    else:
        advice = f"If that is an array, write m.{name}."
    return f"decisions have no .{name} here. {advice}"
