"""Decide which government bond to sell, and how much, at each auction of the year."""

import lazy_loader

# __init__.pyi lists the public API. Each name is imported when it is first used, so that `--help`
# does not have to wait for numpy or a solver to load.
_load_public_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Import a public name on its first use, or look up the installed version."""
    if name == "__version__":
        from importlib.metadata import version

        return version("debtplan")
    return _load_public_name(name)
