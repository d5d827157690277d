"""Saving, loading and comparing archives, which are debtplan's datasets as NetCDF files.

`netcdf` reads and writes one file, `migration` updates a file from an earlier release, and
`folder` manages the files of a back-test. `diff` compares two archives with the help of
`alignment`, `array_changes`, `attribution` and `causes`, and `differences` holds what it finds.
"""
