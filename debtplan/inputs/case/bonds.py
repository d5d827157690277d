"""Read the tables of fixed-coupon bonds, index-linked bonds and floating-rate notes.

Each reader returns one row for each bond, indexed by the row's location in its file. The columns
are `bond`, `name`, `coupon`, `maturity`, `first_issue`, `first_coupon` and `outstanding`, with any
others that the file has. Coupons are percentages in a file, and decimals in the result.
`bond_checks` holds the checks that the tables share.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from debtplan.errors import InputError
from debtplan.inputs.case.bond_checks import (
    refuse_missing_coupons,
    validate_bonds,
    validate_coupons,
)
from debtplan.inputs.case.table_checks import (
    BOND_ID_COLUMN,
    NOT_NOMINAL_HEADINGS,
    TRUST_HINT,
    make_blank_cells,
    require_rows,
)
from debtplan.inputs.market.price_index import INDEXATION_LAGS
from debtplan.inputs.tables.headings import Column
from debtplan.inputs.tables.reading import Reading
from debtplan.inputs.tables.table import read_table, refuse_rows
from debtplan.inputs.tables.text import fold_text
from debtplan.phrases import format_list
from debtplan.units import BASIS_POINTS_PER_UNIT

_BOND_COLUMNS = {
    "bond": BOND_ID_COLUMN,
    "name": Column(
        "text",
        required=False,
        aliases=("bond_name",),
        user_aliases=("gilt_name", "security_name", "instrument_name"),
    ),
    "coupon": Column("percent", aliases=("coupon_rate", "interest_rate", "cpn"), blank_ok=True),
    "maturity": Column(
        "far day", aliases=("maturity_date", "redemption_date", "redemption", "matures")
    ),
    "first_issue": Column(
        "date",
        required=False,
        aliases=("first_issue_date", "issue_date"),
        user_aliases=(
            "first_issued",
            "original_issue_date",
            "date_of_issue",
            "date_of_first_issue",
        ),
        resembles=r"^(first|original|initial)_.*(issu|settle)|^(issu|launch)\w*_(date|on|day)$",
    ),
    "first_coupon": Column(
        "day",
        required=False,
        aliases=("first_coupon_date",),
        user_aliases=("first_dividend_date", "first_interest_payment_date"),
        resembles=r"^(first|1st)_.*(coupon|cpn|dividend|interest|payment)",
    ),
    "outstanding": Column(
        "amount",
        required=False,
        aliases=("amount_outstanding", "amount", "nominal", "stock"),
        user_aliases=(
            "amount_in_issue",
            "total_amount_in_issue",
            "nominal_in_issue",
            "in_issue",
            "outstanding_amount",
            "nominal_outstanding",
            "outstanding_nominal",
            "total_outstanding",
            "face_value_outstanding",
            "opening_stock",
        ),
        resembles=r"outstand|(in|on)_issue|^(amount|amt|nominal|face|volume|balance|size)(_|$)",
        excluded_words=NOT_NOMINAL_HEADINGS,
    ),
    "max_uses": Column(
        "number", required=False, resembles=r"^max\w*_(uses?|auctions|sales|reopenings)$"
    ),
    "stock_cap": Column(
        "amount",
        required=False,
        resembles=r"(stock|outstanding)_(cap|limit|max)|^max\w*_(stock|outstanding)",
    ),
}
_LINKER_COLUMNS = {
    **_BOND_COLUMNS,
    "lag_months": Column("number", aliases=("lag", "indexation_lag")),
    "base_index": Column(
        "number",
        aliases=("base_rpi", "base_cpi", "base_rpi_87", "ref_cpi_on_dated_date"),
        blank_ok=True,
    ),
}
_FLOATER_COLUMNS = {
    **{name: column for name, column in _BOND_COLUMNS.items() if name != "coupon"},
    "margin_bp": Column(
        "basis points", aliases=("margin", "quoted_margin", "spread", "quoted_spread")
    ),
}

# If no coupon in a table reaches this many percent, the coupons were probably written as fractions.
_MIN_TOP_NOMINAL_COUPON = 0.2
_MIN_TOP_REAL_COUPON = 0.1

# A floater's margin beyond this, in either direction, is a likely mistake.
_MAX_MARGIN_BP = 1000
# If no margin in a table reaches this, the margins were probably written as percentages.
_MIN_TOP_MARGIN_BP = 1

# A published list of bonds often includes index-linked and floating-rate ones. These patterns
# recognise them. The first matches text that marks such a bond.
_NOT_FIXED_TEXT = (
    r"(?i)index[- ]?linked|indexed|linker|inflation|real return|floating|floater|variable"
    r"|\b(?:IL[BG]?|I/L|TIPS|TII|UKTI|RRB|FRN|OAT€?i|BTP€i|BTP Italia|JGBi|CCTeu)\b"
)
# The text columns in which to look for it.
_DESCRIPTIVE_HEADINGS = r"bond|name|.*(type|kind|class|category|description)|instrument"
# The boolean or numeric columns in which a true or non-zero value marks such a bond.
_NOT_FIXED_HEADINGS = (
    r"(is_)?(index_|inflation_)?linked|linker|indexed|floating|frn|base_index|lag_months"
)


def read_bonds(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64 | None = None
) -> pd.DataFrame:
    """Read a table of fixed-coupon bonds.

    A bond that is yet to be issued may have a blank coupon, which is returned as NaN. Bonds that
    appear to be index-linked or floating are named in a note, and are left out unless
    `reading.trust` is set. `start` is the first day of the case's year. If it is given, a recent
    bond's first issue must be dated to the day.
    """
    bonds = read_table(path, _BOND_COLUMNS, reading, notes, ["bonds"])
    require_rows(bonds, path)
    refuse_missing_coupons(bonds)
    bonds = _keep_fixed_coupon_bonds(bonds, path, reading, notes)
    bonds = validate_bonds(bonds, path, reading, notes, start)
    return validate_coupons(bonds, reading, _MIN_TOP_NOMINAL_COUPON)


def read_linkers(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64
) -> pd.DataFrame:
    """Read a table of index-linked bonds, for a year whose first day is `start`.

    Coupons are real, and amounts are before indexation. There are two further columns: `lag_months`
    is the indexation lag, and `base_index` is the level of the price index from which indexation is
    measured. A new bond's coupon and base index may be NaN.
    """
    linkers = read_table(path, _LINKER_COLUMNS, reading, notes, ["linkers"])
    require_rows(linkers, path)
    refuse_missing_coupons(linkers)
    linkers = validate_bonds(linkers, path, reading, notes, start)
    linkers = validate_coupons(linkers, reading, _MIN_TOP_REAL_COUPON)

    refuse_rows(
        linkers[~linkers.lag_months.isin(INDEXATION_LAGS)],
        "the lag_months of {bond} is {lag_months:g}. It is 3, or 8 for an old gilt.",
    )
    refuse_rows(
        linkers[linkers.base_index <= 0],
        "the base_index of {bond} is not above zero. Correct it.",
    )
    is_in_issue = (linkers.outstanding > 0) | (linkers.first_issue < start)
    refuse_rows(
        linkers[linkers.base_index.isna() & is_in_issue],
        "{bond} is already in issue, so it needs a base_index. Only a new bond's may be blank.",
    )
    return linkers


def read_floaters(
    path: Path, reading: Reading, notes: list[str], start: np.datetime64
) -> pd.DataFrame:
    """Read a table of floating-rate notes, for a year whose first day is `start`.

    The file gives each note's margin over the short rate as `margin_bp`. In the result the margin
    is a decimal in the column `coupon`, so that the table can be joined to those of other bonds.
    """
    floaters = read_table(path, _FLOATER_COLUMNS, reading, notes, ["floaters"])
    require_rows(floaters, path)
    if "coupon" in floaters:
        notes.append(f"{path}: its coupons were left out. Each is the short rate plus margin_bp.")
    if not reading.trust:
        _refuse_implausible_margins(floaters)
    margin = floaters.margin_bp / BASIS_POINTS_PER_UNIT
    floaters = floaters.assign(coupon=margin).drop(columns="margin_bp")
    return validate_bonds(floaters, path, reading, notes, start)


def _refuse_implausible_margins(floaters: pd.DataFrame) -> None:
    """Refuse a very wide margin, or margins that are all too small to be in basis points."""
    widths = floaters.margin_bp.abs()
    refuse_rows(
        floaters[widths > _MAX_MARGIN_BP],
        "the margin_bp of {bond} is {margin_bp:,g}, which is over 10%. Correct it. " + TRUST_HINT,
    )
    if widths.max() < _MIN_TOP_MARGIN_BP:
        refuse_rows(
            floaters[widths != 0],
            "the margin_bp of {bond} is {margin_bp:g}, which looks like a percentage. Margins are "
            "in basis points: write 25 for ¼%. " + TRUST_HINT,
        )


def _keep_fixed_coupon_bonds(
    bonds: pd.DataFrame, path: Path, reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """Leave out the bonds that appear to be index-linked or floating, and name them in a note.

    With `reading.trust` they are named but kept.
    """
    is_not_fixed = _detect_linked_or_floating(bonds)
    if not is_not_fixed.any():
        return bonds
    names = format_list(bonds.bond[is_not_fixed].tolist())
    if reading.trust:
        notes.append(
            f"{path}: these look index-linked or floating, but were taken on trust as "
            f"fixed-coupon bonds: {names}."
        )
        return bonds
    notes.append(f"{path}: left out as index-linked or floating, not fixed-coupon: {names}.")
    return require_rows(bonds[~is_not_fixed], path)


def _detect_linked_or_floating(bonds: pd.DataFrame) -> pd.Series:
    """Return for each bond whether its subheading, description or flags show it not to be fixed.

    The subheadings are those that `read_table` recorded. They are removed from `bonds.attrs`.
    """
    subheadings = pd.Series(bonds.attrs.pop("sections"), bonds.index)
    is_not_fixed = subheadings.str.contains(_NOT_FIXED_TEXT)
    for name, column in bonds.items():
        holds_flags_or_numbers = column.dtype.kind in "bf"
        holds_text = column.dtype.kind not in "bfM"
        if holds_flags_or_numbers and re.fullmatch(_NOT_FIXED_HEADINGS, name):
            is_not_fixed |= column.fillna(0) != 0
        elif holds_text and re.fullmatch(_DESCRIPTIVE_HEADINGS, name):
            is_not_fixed |= column.str.contains(_NOT_FIXED_TEXT)
    return is_not_fixed


def concat_bond_tables(bonds: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `bonds` followed by those of `more`, and refuse a bond that is in both.

    A user's column that only one of the tables has is blank, or false, in the rows of the other.
    """
    _require_matching_types(bonds, more)
    blanks = make_blank_cells(bonds) | make_blank_cells(more)
    combined = pd.concat([_fill_empty_columns(bonds, blanks), _fill_empty_columns(more, blanks)])
    refuse_rows(
        combined[combined.bond.map(fold_text).duplicated()],
        "{bond} is in another bonds file too. Remove one.",
    )
    return combined


def _require_matching_types(bonds: pd.DataFrame, more: pd.DataFrame) -> None:
    """Refuse a column that both tables fill with different types, such as text and numbers."""
    for name in bonds.columns.intersection(more.columns):
        is_filled_in_both = more[name].notna().any() and bonds[name].notna().any()
        if is_filled_in_both and bonds[name].dtype.kind != more[name].dtype.kind:
            raise InputError(
                f"{more.index[0]}: the column {name!r} holds another kind of value than the "
                "bonds file's. Make them alike, or rename one."
            )


def _fill_empty_columns(table: pd.DataFrame, blanks: dict[str, bool | str]) -> pd.DataFrame:
    """Set each column of `blanks` to its blank value, if the table lacks it or has only NaN."""
    empty = {
        name: blank
        for name, blank in blanks.items()
        if name not in table or table[name].isna().all()
    }
    return table.assign(**empty)
