"""The entry point for `python -m debtplan`, which behaves as the `debtplan` command does."""

from debtplan.cli import main

if __name__ == "__main__":
    main(prog_name="debtplan")
