"""Decide which government bond to sell, and how much, at each auction of the year."""

import lazy_loader

# __init__.pyi lists the API. Each name loads when first used, so `--help` needs no solver.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("debtplan")
    return _load(name)
