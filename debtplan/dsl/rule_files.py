"""Loading the rules in a user's Python file."""

import linecache
import re
import sys
import types

from debtplan.dsl.rules import Rule, find_failing_line
from debtplan.errors import RuleError


def load_rules(source: str, filename: str) -> list[Rule]:
    """Run a user's Python source, and return the rules that it defines or imports.

    Built-in rules that it imports are left out.

    Parameters
    ----------
    source
        The file's text.
    filename
        Its name, for error messages. The file itself is not read, and need not be on this machine.

    Raises
    ------
    RuleError
        If the source fails, defines no rule, or defines one twice.
    """
    module = _run_as_module(source, filename)
    rules = [
        value for value in vars(module).values() if isinstance(value, Rule) and not value.built_in
    ]
    if not rules:
        raise RuleError(f"{filename}: defines no rule. Put @debtplan.constraint above each one.")
    for rule in rules:
        definitions = re.findall(rf"(?m)^def {re.escape(rule.function.__name__)}\(", source)
        if len(definitions) > 1:
            raise rule.mistake("it is defined twice, and the first would be lost. Rename one.")
    return list(dict.fromkeys(rules))  # one rule may be bound to several names


def _run_as_module(source: str, filename: str) -> types.ModuleType:
    """Run source text in a new module, and turn any failure into a `RuleError` with its line."""
    module = types.ModuleType(f"_rules_{abs(hash(filename))}")
    module.__file__ = filename
    sys.modules[module.__name__] = module
    # Errors and archives quote a rule's source through linecache. An entry with no modification
    # time is never checked against the disk, so this works even if the file is elsewhere.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    try:
        exec(compile(source, filename, "exec"), vars(module))
    except Exception as error:
        if isinstance(error, SyntaxError):
            line = error.lineno
            reason = error.msg
        else:
            line = find_failing_line(error, filename)
            reason = str(error)
        raise RuleError(f"{filename}, line {line}: {type(error).__name__}: {reason}") from error
    return module
