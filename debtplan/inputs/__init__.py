"""Read the user's files.

`tables` turns a spreadsheet or text file into clean, typed cells. `market` reads yields and price
indices, and knows market conventions. `case` reads a case's `case.toml` and its tables.
`importers` writes a case from the files that a country publishes.
"""
