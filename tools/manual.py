"""Run the code blocks of the manual, and keep the output and pictures that it shows true.

Usage: python tools/manual.py [PAGE ...]

The tests compare each page with what it really prints. Run as a script, this file writes the real
output into the pages instead, and draws their pictures again. A fenced block is treated according
to its opening line:

    ```sh            debtplan commands, which must exit 0 unless a line ends with `# exits N`
    ```python        a program
    ```LANGUAGE NAME a file, which is saved under that name
    ```toml          an addition to the example's case.toml, which must then load
    ```text          not run, except for its lines that start with `python -m debtplan`
    ```output        what the block before it prints. A line of `...` stands for any lines
"""

import contextlib
import difflib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from click.testing import CliRunner

import debtplan as dp
from debtplan.cli import main
from debtplan.inputs.case.loading import EXAMPLE

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ELLIPSIS = "..."
FIRST_FAILURE_STATUS = 2  # from here up, a command explains itself on standard error
_MAX_GROWTH = 5  # the lines that a passage may gain in one refresh
_FENCE = re.compile(
    r"^```(?P<language>\w*) ?(?P<filename>\S*)\n(?P<code>.*?)^```", re.DOTALL | re.MULTILINE
)


@dataclass(frozen=True)
class Output:
    """An `output` block: its place in the page, the lines it shows, and the lines printed."""

    span: tuple[int, int]
    shown: list[str]
    printed: list[str]

    @property
    def is_true(self) -> bool:
        """Whether the lines shown are the lines printed, but for those that `...` leaves out."""
        patterns = [
            r"(?:.*\n)*?" if line == ELLIPSIS else re.escape(line) + r"\n" for line in self.shown
        ]
        return bool(re.fullmatch("".join(patterns), _join_lines(self.printed)))

    def refresh(self) -> list[str]:
        """Return the lines to show: each passage between ellipses, as it is printed today.

        A passage runs from the printed line that is most like its first to the one that is most
        like its last, and never cuts a wrapped paragraph. An empty block is filled with all that
        was printed.
        """
        passages = re.split(r"(?m)^\.\.\.\n", _join_lines(self.shown))
        passages = [passage.splitlines() for passage in passages if passage.strip()]
        if not passages:
            return self.printed
        lines, position = [], 0
        for passage in passages:
            first, last = _locate_passage(passage, self.printed, position)
            if first > position:
                lines.append(ELLIPSIS)
            lines += self.printed[first : last + 1]
            position = last + 1
        if position < len(self.printed):
            lines.append(ELLIPSIS)
        return lines


def _join_lines(lines: list[str]) -> str:
    return "".join(line + "\n" for line in lines)


def _locate_passage(passage: list[str], printed: list[str], start: int) -> tuple[int, int]:
    """Return the positions of a passage's first and last lines in `printed`, from `start` on."""
    first = _find_closest(passage[0], printed, range(start, len(printed)))
    end = min(first + len(passage) + _MAX_GROWTH, len(printed))
    last = _find_closest(passage[-1], printed, range(first, end))
    while first > start and _is_continuation(printed[first]):
        first -= 1
    while last + 1 < len(printed) and _is_continuation(printed[last + 1]):
        last += 1
    return first, last


def _find_closest(wanted: str, lines: list[str], positions: range) -> int:
    """Return the one of these positions whose line is most like the one wanted."""

    def likeness(position: int) -> float:
        return difflib.SequenceMatcher(None, wanted, lines[position]).ratio()

    return max(positions, key=likeness)


def _is_continuation(line: str) -> bool:
    """Return whether a line continues a paragraph, which the terminal indents by two spaces."""
    return bool(re.match(r"  \S", line))


def needs_downloads(page: Path) -> bool:
    """Return whether a page's commands read the UK's published files."""
    return " downloads/" in page.read_text(encoding="utf-8")


def run_page(page: Path) -> list[Output]:
    """Run every block of a page in the current folder, and return its `output` blocks."""
    outputs, printed = [], ""
    for block in _FENCE.finditer(page.read_text(encoding="utf-8")):
        if block["language"] == "output":
            lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
            outputs.append(Output(block.span("code"), block["code"].splitlines(), lines))
        else:
            printed = _run_block(block["language"], block["filename"], block["code"])
    return outputs


def _run_block(language: str, filename: str, code: str) -> str:
    """Carry out one block, and return what it prints."""
    if filename:
        Path(filename).write_text(code, encoding="utf-8")
    elif language == "sh":
        return "".join(map(_run_command, code.replace("\\\n", " ").splitlines()))
    elif language == "text":
        return "".join(map(_run_command, re.findall(r"(?m)^python -m (debtplan .*)", code)))
    elif language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, "manual", "exec"), {"__name__": "manual"})
        return printed.getvalue()
    elif language == "toml":
        _load_example_with(code)
    return ""


def _run_command(line: str) -> str:
    program, *words = shlex.split(line, comments=True)
    assert program == "debtplan", line
    stated = re.search(r"# exits (\d)", line)
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == (int(stated[1]) if stated else 0), f"{line}\n{result.output}"
    # Standard error otherwise holds only the progress of a solve, which depends on its speed.
    return result.output if result.exit_code >= FIRST_FAILURE_STATUS else result.stdout


def _load_example_with(addition: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        case_file = Path(shutil.copytree(EXAMPLE, Path(scratch, "case")), "case.toml")
        text = case_file.read_text(encoding="utf-8")
        if addition.startswith("[convention]"):
            text = text.replace('convention = "uk-gilt"', "")
        case_file.write_text(text + addition, encoding="utf-8")
        dp.load_case(case_file)


def refresh_page(page: Path, downloads: Path) -> None:
    """Write into a page what its blocks print, and keep the pictures that they save."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("downloads").symlink_to(downloads)
        outputs = run_page(page)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images")
    text = page.read_text(encoding="utf-8")
    for output in reversed(outputs):  # so that the places of the earlier ones stay true
        start, end = output.span
        text = text[:start] + _join_lines(output.refresh()) + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    os.environ["COLUMNS"] = "80"
    downloads = Path(os.environ.get("DEBTPLAN_DATA", ROOT.parent / "shared"), "raw/uk").resolve()
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if needs_downloads(page) and not downloads.is_dir():
            print(f"Skipped {page.name}, which needs the market data. Set DEBTPLAN_DATA.")
        else:
            refresh_page(page, downloads)
