"""From a country's published files to a case."""
