"""Running a user's file of rules."""

import linecache
import re
import sys
import types

from debtplan.dsl.rules import Rule, find_failing_line
from debtplan.errors import RuleError


def load_rules(source: str, filename: str) -> list[Rule]:
    """Run a user's file of rules, and return those that it defines or imports."""
    module = types.ModuleType(f"_rules_{abs(hash(filename))}")
    module.__file__ = filename
    sys.modules[module.__name__] = module
    # With no modification time the entry is kept, so errors can quote a file that is elsewhere.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    try:
        exec(compile(source, filename, "exec"), vars(module))
    except Exception as error:
        line = (
            error.lineno if isinstance(error, SyntaxError) else find_failing_line(error, filename)
        )
        reason = error.msg if isinstance(error, SyntaxError) else error
        raise RuleError(f"{filename}, line {line}: {type(error).__name__}: {reason}") from error
    found = [each for each in vars(module).values() if isinstance(each, Rule) and not each.built_in]
    if not found:
        raise RuleError(f"{filename}: defines no rule. Put @debtplan.constraint above each one.")
    for rule in found:
        if len(re.findall(rf"(?m)^def {re.escape(rule.function.__name__)}\(", source)) > 1:
            raise rule.mistake("it is defined twice, and the first would be lost. Rename one.")
    return list(dict.fromkeys(found))
