"""Cases, market conventions, curves, and readers for the files that people really have."""
