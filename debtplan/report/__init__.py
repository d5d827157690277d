"""Present results: as terminal tables, HTML pages, spreadsheets, figures and JSON.

Each result is first described as a `Document` (`document.py`), by one of the `*_documents.py`
modules, `strategy_document.py` or `shadow_prices.py`. `terminal.py`, `page.py` and `export.py`
then render any document. `summaries.py` gives the same results as plain data, for `--json`.
"""

import lazy_loader

# `figures` loads when first used, so that a command that draws nothing never imports matplotlib.
__getattr__ = lazy_loader.attach(__name__, ["figures"])[0]
