"""Keep refinancing from bunching in any one year."""

import debtplan as dp


@dp.constraint
def redemption_cap(m: dp.Issuance) -> dp.Comparison:
    """No sale takes a year's redemptions above 20,000. A year already above it gets no more."""
    # The nominal already in issue that falls due in each calendar year, after the plan's year.
    existing_redemptions = (m.outstanding * (m.years_left > 0)).groupby(m.maturity.dt.year).sum()
    return m.redemptions <= existing_redemptions.clip(min=20_000)
