"""Bills: what the bonds leave of the total."""

from collections.abc import Iterator

from debtplan.dsl.expressions import Comparison
from debtplan.dsl.rules import constraint, giving_way
from debtplan.models.funding import as_judged, total_limits
from debtplan.models.issuance import Issuance


@constraint
def bills(m: Issuance) -> Iterator[dict[str, Comparison]]:
    r"""Bills raise what bonds leave of the total, and their stock changes within `change`.

    $$\underline{T} \le D - \sum_{ik} c_{ijk} \le \overline{T}$$
    """
    least, most = (m.total_amount - cash for cash in total_limits(m)[::-1])
    for raised in as_judged(m):
        change = m.total_amount - raised.sum("bucket")
        yield {"least": change >= least, "most": change <= most}


RULES = giving_way(bills)
NEEDS = {bills.function: "bills_min"}
