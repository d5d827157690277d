"""NetCDF archives: saving, loading and comparing."""
