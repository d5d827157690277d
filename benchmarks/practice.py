"""The keys of uk-2024-25's practice.toml as a user's rules, for a release that lacks them."""

import numpy as np

import debtplan as dp

DAY = np.timedelta64(1, "D")


@dp.constraint
def current_bonds(m: "dp.Issuance") -> object:
    return m.selected * ((m.date - m.first_issue) / DAY > 3.5 * 365.25) <= 0


@dp.constraint
def rest(m: "dp.Issuance") -> object:
    sales = m.selected
    for ahead in range(1, 7):
        soon = m.date.shift(auction=-ahead) - m.date < 21 * DAY
        sales = sales + m.selected.shift(auction=-ahead).fillna(0) * soon
    return sales <= 1


@dp.constraint
def steady_sizes(m: "dp.Issuance") -> object:
    for bucket in m.buckets.values:
        size = m.cash.sum("bond").isel(auction=(m.bucket == bucket).values)
        change = size - size.shift(auction=1)
        yield from (change <= 1000, change >= -1000)


@dp.constraint
def supply(m: "dp.Issuance") -> object:
    for shortest, longest, least in ((4, 7, 50_000), (9, 12, 32_000), (25, 60, 18_000)):
        in_band = (shortest < m.years) & (m.years <= longest)
        yield (m.cash * in_band).sum(["auction", "bond"]) >= least
