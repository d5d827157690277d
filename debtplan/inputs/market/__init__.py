"""Yields, curves and market conventions."""
