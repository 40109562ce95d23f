"""Running a page of the manual as a reader would: block by block, in one folder.

| Block | Is |
|---|---|
| `pycon` | Run, and its output compared. `...` stands for any text |
| `console` | Likewise, for `$ symidm` commands. One that fails must be followed by `$ echo $?` |
| `sh` | In a tutorial, `symidm` commands that must succeed |
| Any with `title="NAME"` | Saved as that file |
"""

import doctest
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from commands import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
_FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


class Block(NamedTuple):
    language: str
    title: str
    text: str
    line: int


def blocks_of(page):
    text = page.read_text("utf-8")
    fences = re.finditer(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', text, re.DOTALL | re.MULTILINE)
    return [Block(*each.groups(""), text.count("\n", 0, each.start()) + 1) for each in fences]


def is_tutorial(page):
    return page.parent.name == "tutorials"


def follow(page):
    """In the current folder."""
    names = {}
    for block in blocks_of(page):
        if block.title:
            Path(block.title).write_text(block.text, "utf-8")
        elif block.language == "pycon":
            _run_python(page, block, names)
        elif block.language == "console":
            _run_session(block.text)
        elif block.language == "sh" and is_tutorial(page):
            for line in block.text.replace("\\\n", " ").splitlines():
                if line.strip() and not line.startswith(("#", "pip ")):
                    result = _run_command(line)
                    assert result.exit_code == 0, f"{line}\n{result.output}"


def _run_python(page, block, names):
    text = re.sub(r"(?<=\n)\n(?!>>>)", "<BLANKLINE>\n", block.text)
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), block.line)
    assert not doctest.DocTestRunner(optionflags=_FLAGS).run(test, clear_globs=False).failed
    names.update(test.globs)


def _run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "symidm", line
    return run(*arguments)


def _run_session(text):
    status = 0
    for entry in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, shown = entry.partition("\n")
        if line == "echo $?":
            printed, status = str(status), 0
        else:
            assert status == 0, f"The command before `{line}` failed."
            result = _run_command(line)
            printed, status = result.output, result.exit_code
        assert doctest.OutputChecker().check_output(shown, printed, _FLAGS), f"{line}\n{printed}"
    assert status == 0, "The last command failed."
