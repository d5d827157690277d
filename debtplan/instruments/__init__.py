"""How each kind of debt pays, and so how it is priced. Nothing here optimises.

- An `Instrument` (`instrument.py`) is three independent choices: a `Denomination`, an `Interest`
  and a `Repayment`. Those base classes describe a fixed-coupon bullet bond (`fixed.py`).
  `linked.py` subclasses the first for index-linked bonds, and `floating.py` the second for
  floating-rate notes.
- `registry.py` lists the instruments, and groups a problem's bonds into one `Holding` for each.
- `cash_flows.py` and `spreads.py` add the bonds' payments and z-spreads to a scenario set.
- `payments.py` discounts those payments, and `pricing.py` gives prices and yields for every bond.
- `bills.py` deals with bills, which are not bonds but what the bonds leave of the total.

Prices and payments are per 100 of nominal, which here means face value. Equation numbers such as
(4.19) refer to the paper that `debtplan.rates` cites.
"""
