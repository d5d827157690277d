"""Rows in, a proven point out. No finance here."""
