"""The solvers that debtplan knows: how each is installed, and what it calls its limits."""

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
    """One solver. The defaults describe one that only linopy knows."""

    gap_option: str | None = None  # its name for the relative gap
    time_limit_option: str | None = None  # its name for the time limit, in seconds
    package: str = ""  # the package on PyPI, or the system's if it has a `command`
    version_command: tuple[str, ...] = ()  # prints the version of a solver that is a program
    has_adapter: bool = False
    needs_whole_seconds: bool = False
    reports_bound: bool = True  # false if "optimal" is all that it tells linopy of its bound
    takes_log_file: bool = False  # false if its log must be taken from standard output
    default_options: Mapping[str, object] = field(
        default_factory=dict
    )  # for every run through linopy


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
    """Return what is known of a solver, which is nothing if it is not in the table."""
    return BACKENDS.get(name, Backend())


def import_adapter(name: str) -> ModuleType:
    """Import a solver's adapter, and with it the vendor's package."""
    return import_module(f"debtplan.solving.backends.{name}")


def require_installed(name: str) -> None:
    """Raise an InputError that lists the solvers at hand, unless this is one of them."""
    if _is_installed(name):
        return
    known = list(dict.fromkeys([*BACKENDS, *linopy.available_solvers]))
    at_hand = [each for each in known if _is_installed(each)]
    if name not in BACKENDS:
        remedy = suggest_alternatives(name, known)
    elif BACKENDS[name].version_command:
        remedy = (
            f"Install it with `apt install {BACKENDS[name].package}`, or your system's equivalent."
        )
    else:
        remedy = f"Install it with `pip install {BACKENDS[name].package}`."
    raise InputError(
        f"The solver {name!r} is not available. At hand: {', '.join(at_hand)}. {remedy}"
    )


def _is_installed(name: str) -> bool:
    backend = get_backend(name)
    if (
        backend.has_adapter and not backend.version_command
    ):  # linopy would probe every solver to say so
        return util.find_spec(backend.package) is not None
    return name in linopy.available_solvers


def find_version(name: str) -> str:
    """Return a solver's version as an archive records it, or "unknown"."""
    backend = get_backend(name)
    if not backend.package:
        return "unknown"
    try:
        if not backend.version_command:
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
