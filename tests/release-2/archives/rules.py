"""A user's rule that has a built-in rule's name, and reads columns that have built-in names."""

import debtplan as dp


@dp.constraint
def rest(m):
    """Auctions linked to a project raise 3,750; a bond that rests long is sold sparingly."""
    yield (m.cash * m.linked).sum(["auction", "bond"]) >= 3750
    yield m.cash.where(m.rest_days > 5) <= 2750
