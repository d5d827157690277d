"""The solvers that debtplan knows: how each is installed and run, and what it calls its limits."""

import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module, metadata, util
from types import ModuleType

import linopy

from debtplan.errors import InputError, suggest_alternatives


@dataclass(frozen=True)
class Backend:
    """What debtplan knows of one solver. The defaults describe a solver that only linopy knows.

    Attributes
    ----------
    gap_option
        The solver's name for the relative gap.
    time_limit_option
        Its name for the time limit, in seconds.
    package
        The package that installs it: the system's for a command-line program, and otherwise PyPI's.
    version_command
        For a command-line program, the command that prints its version. Otherwise it is empty.
    has_adapter
        Whether this folder has a module of the solver's name, which the search uses to run it.
    needs_whole_seconds
        Whether its time limit must be an integer.
    reports_bound
        Whether its dual bound can be read after a run through linopy. If not, the bound has to be
        inferred from the word "optimal".
    takes_log_file
        Whether it can be told to write its log to a file. If not, standard output is captured.
    default_options
        Options for every run through linopy, which the user's own override.
    """

    gap_option: str | None = None
    time_limit_option: str | None = None
    package: str = ""
    version_command: tuple[str, ...] = ()
    has_adapter: bool = False
    needs_whole_seconds: bool = False
    reports_bound: bool = True
    takes_log_file: bool = False
    default_options: Mapping[str, object] = field(default_factory=dict)

    @property
    def is_program(self) -> bool:
        """Whether the solver is a command-line program, and not a Python package."""
        return bool(self.version_command)


BACKENDS = {
    "highs": Backend(
        gap_option="mip_rel_gap",
        time_limit_option="time_limit",
        package="highspy",
        has_adapter=True,
        takes_log_file=True,
        default_options={"log_to_console": False, "mip_abs_gap": 1e-9},
    ),
    "scip": Backend(
        gap_option="limits/gap",
        time_limit_option="limits/time",
        package="pyscipopt",
        has_adapter=True,
    ),
    "cbc": Backend(
        gap_option="ratioGap",
        time_limit_option="seconds",
        package="coinor-cbc",
        version_command=("cbc", "-quit"),
        has_adapter=True,
        takes_log_file=True,
    ),
    "glpk": Backend(
        gap_option="mipgap",
        time_limit_option="tmlim",
        package="glpk-utils",
        version_command=("glpsol", "--version"),
        has_adapter=True,
        needs_whole_seconds=True,
        takes_log_file=True,
    ),
    "gurobi": Backend(
        gap_option="MIPGap",
        time_limit_option="TimeLimit",
        package="gurobipy",
        has_adapter=True,
        takes_log_file=True,
        default_options={"LogToConsole": 0},
    ),
    "cplex": Backend(
        gap_option="mip.tolerances.mipgap",
        time_limit_option="timelimit",
        package="cplex",
        has_adapter=True,
        takes_log_file=True,
        default_options={"mip.tolerances.absmipgap": 0.0},
    ),
    "xpress": Backend(
        gap_option="miprelstop",
        time_limit_option="timelimit",
        package="xpress",
        has_adapter=True,
        takes_log_file=True,
        default_options={"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
    ),
    "copt": Backend(
        gap_option="RelGap",
        time_limit_option="TimeLimit",
        package="coptpy",
        takes_log_file=True,
        default_options={"LogToConsole": 0, "AbsGap": 0.0},
    ),
    "mosek": Backend(
        gap_option="MSK_DPAR_MIO_TOL_REL_GAP",
        time_limit_option="MSK_DPAR_OPTIMIZER_MAX_TIME",
        package="mosek",
        reports_bound=False,
        takes_log_file=True,
    ),
    "mindopt": Backend(
        gap_option="MIP/GapRel",
        time_limit_option="MaxTime",
        package="mindoptpy",
        reports_bound=False,
        takes_log_file=True,
    ),
    "knitro": Backend(gap_option="mip_opt_gap_rel", time_limit_option="maxtime", package="knitro"),
    "cuopt": Backend(
        gap_option="mip_relative_gap", time_limit_option="time_limit", package="cuopt-cu12"
    ),
}


def get_backend(name: str) -> Backend:
    """Return the solver's entry in the catalogue, or the defaults if it has none."""
    return BACKENDS.get(name, Backend())


def import_adapter(name: str) -> ModuleType:
    """Import and return a solver's adapter, so that a vendor's package is loaded only if used."""
    return import_module(f"debtplan.solving.backends.{name}")


def require_installed(name: str) -> None:
    """Raise an InputError unless the named solver is installed.

    The message lists the solvers that are, and says how to install this one, or suggests a name.
    """
    if _is_installed(name):
        return
    known = list(dict.fromkeys([*BACKENDS, *linopy.available_solvers]))
    installed = [solver for solver in known if _is_installed(solver)]
    backend = get_backend(name)
    if name not in BACKENDS:
        remedy = suggest_alternatives(name, known)
    elif backend.is_program:
        remedy = f"Install it with `apt install {backend.package}`, or your system's equivalent."
    else:
        remedy = f"Install it with `pip install {backend.package}`."
    raise InputError(
        f"The solver {name!r} is not available. Installed solvers: {', '.join(installed)}. {remedy}"
    )


def _is_installed(name: str) -> bool:
    """Return whether a solver is installed.

    An adapter's package is looked for directly, since linopy would probe every solver to answer.
    """
    backend = get_backend(name)
    if backend.has_adapter and not backend.is_program:
        return util.find_spec(backend.package) is not None
    return name in linopy.available_solvers


def find_version(name: str) -> str:
    """Return a solver's version as an archive records it, or "unknown" if it cannot be found.

    For a Python package that is its name and version, such as "highspy 1.16.1". For a program it is
    the first version number that the program prints.
    """
    backend = get_backend(name)
    if not backend.package:
        return "unknown"
    try:
        if not backend.is_program:
            return f"{backend.package} {metadata.version(backend.package)}"
        banner = subprocess.run(
            backend.version_command,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        ).stdout
    except (metadata.PackageNotFoundError, OSError):
        return "unknown"
    number = re.search(r"\d+\.\d+[.\d]*", banner)
    return number[0] if number else "unknown"
