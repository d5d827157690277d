"""Results for people: terminal tables, figures, HTML pages and spreadsheets."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, ["figures"])[0]
