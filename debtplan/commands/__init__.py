"""The work behind each command: interpret its arguments, call the library, and print the result.

`debtplan.cli` declares the commands, and calls a function here for each, whose name begins `run_`.
A function that returns an integer sets the exit status by it. `flags`, `help` and `failures` are
imported before any command runs, so they must import nothing heavy.
"""
