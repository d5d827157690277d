"""A case: case.toml, its remit, options and tables."""
