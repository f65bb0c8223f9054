"""The examples in the README and the manual run as they are written, and the links between the pages resolve.

Each page's fenced blocks are taken in order, in a scratch folder that has only a copy of `configs/`. A block's
language says how it is checked, and an unknown language fails:

- `sh` and `python` are run. A page's Python blocks share their variables.
- `toml` starts with a comment that names its file. It is written there, and a later `sh` block must use it.
- `text` is the output of the block before it. A line `...` stands for any number of lines.
- `rust` is a doctest, or is quoted from a file in `examples/`. A line `// ...` stands for code that is left out.
"""

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# The commands that cannot run inside the tests, with the reason and with what does check them.
NOT_RUN = {
    "scripts/test": "It runs this file. CI runs it.",
    "INSTA_UPDATE=always scripts/with-ipopt cargo test --all-features": (
        "It rewrites the snapshots. scripts/test runs the same tests without rewriting them."
    ),
    "cargo install --locked --path .": "It builds and installs. scripts/check-packages installs the command.",
    "scripts/install": "It builds and installs. scripts/check-packages installs the command with the same features.",
    "pip install .": "It builds and installs. scripts/check-packages installs the package.",
    'scripts/with-ipopt pip install . -C maturin.build-args="--features ipopt,nlopt"': (
        "It builds and installs. scripts/test builds a wheel with the same solvers."
    ),
}

# Shell functions in place of the programs that need a compiler or a broker.
STAND_INS = """
cargo() { [ "$1 $2 $3" = "run --release --" ] && shift 3 && ecmfit "$@"; }
mosquitto_sub() { head -n 200 logs/first.csv; }
"""

# These blocks are not examples, apart from the alerting rules, which python/tests/test_health.py gives to promtool.
NOT_EXAMPLES = {"math", "mermaid"}
ALERTING_RULES = ROOT / "docs/monitoring.md"

# The columns of `compare` that depend on the processor's speed, or on its round-off near a minimum.
UNCOMPARED_COLUMNS = {"ms", "termination", "residuals", "Jacobians", "Hessians"}
RELATIVE_TOLERANCE = 0.01

FENCED = re.compile(r"^ *(?P<fence>`{3,}|~{3,})(?P<language>[^\n]*)\n(?P<text>.*?)^ *(?P=fence)$", re.M | re.S)
NUMBER = re.compile(r"(?<![\w.])([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


class Block(NamedTuple):
    language: str
    text: str


def blocks_of(page):
    return [Block(match["language"], match["text"]) for match in FENCED.finditer(page.read_text())]


def prose_of(page):
    return FENCED.sub("", page.read_text())


def without_comment(line):
    return line.split(" #")[0].strip()


def run_shell(script):
    """Runs a block up to its first failure, and gives stdout and stderr as a terminal would show them."""
    lines = []
    for line in script.replace("\\\n", "").splitlines():
        lacks_data = "$ECMFIT_DATA" in line and not os.environ.get("ECMFIT_DATA")
        if without_comment(line) not in NOT_RUN and not lacks_data:
            assert "&&" not in line, f"`set -e` ignores a failure before `&&`; use two lines: {line}"
            lines.append(line)
    command = ["bash", "-euo", "pipefail", "-c", STAND_INS + "\n".join(lines)]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}"
    return done.stdout


def run_python(script, variables):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(script, variables)
    return output.getvalue()


def comparable_lines(text):
    """The lines with single spaces, and with the uncompared columns of a table blanked."""
    lines = []
    titles = []
    for line in text.splitlines():
        cells = re.split(r" {2,}", line.strip())
        if "ms" in cells:
            titles = cells
        elif len(cells) == len(titles):
            cells = ["-" if title in UNCOMPARED_COLUMNS else cell for title, cell in zip(titles, cells, strict=True)]
        lines.append(" ".join(cells))
    return lines


def is_same_number(shown, printed):
    """Whether the two agree within the tolerance, or within one unit of the last decimal that is shown."""
    mantissa, _, exponent = shown.partition("e")
    decimals = len(mantissa.partition(".")[2])
    last_digit = 10.0 ** (int(exponent or 0) - decimals) if decimals else 0.0
    return float(printed) == pytest.approx(float(shown), rel=RELATIVE_TOLERANCE, abs=1.01 * last_digit)


def is_same_line(shown, printed):
    # Splitting at a group puts the words at the even places and the numbers at the odd ones.
    shown_parts = NUMBER.split(shown)
    printed_parts = NUMBER.split(printed)
    if shown_parts[::2] != printed_parts[::2]:
        return False
    return all(map(is_same_number, shown_parts[1::2], printed_parts[1::2]))


def lines_match(shown, printed):
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(lines_match(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and is_same_line(shown[0], printed[0]) and lines_match(shown[1:], printed[1:])


def missing_solvers():
    """The optional solvers that the command under test was built without."""
    output = subprocess.run(
        ["ecmfit", "compare", "--suite", "--set", 'compare.problems=["cpe"]', "--json"], capture_output=True, check=True
    )
    built = {solver["name"].split(":")[0] for solver in json.loads(output.stdout)["solvers"]}
    return {"ipopt", "nlopt"} - built


def check_output(shown, printed):
    lines = comparable_lines(shown)
    if any(line.startswith("trust-region") for line in lines):
        missing = missing_solvers()
        lines = [line for line in lines if line.split(":")[0] not in missing]
    assert lines_match(lines, comparable_lines(printed)), f"The page shows\n{shown}\nand the output is\n{printed}"


def check_manifest(text):
    """A reader's Cargo.toml has our edition, and every crate that the programs in examples/ import."""
    manifest = tomllib.loads(text)
    ours = tomllib.loads((ROOT / "Cargo.toml").read_text())
    assert manifest["package"]["edition"] == ours["workspace"]["package"]["edition"]
    imported = set()
    for example in (ROOT / "examples").rglob("*.rs"):
        imported.update(re.findall(r"^use (\w+)", example.read_text(), re.M))
    assert imported - {"std"} == set(manifest["dependencies"])


def write_config(text, later_blocks):
    named = re.match(r"# (\S+\.toml)\n", text)
    assert named, f"a toml block starts with a comment that names its file:\n{text}"
    name = named[1]
    if name == "Cargo.toml":
        check_manifest(text)
        return
    assert any(block.language == "sh" and f"--config {name}" in block.text for block in later_blocks), (
        f"no later command uses {name}"
    )
    Path(name).write_text(text)


def check_rust(page, text):
    if f'include_str!("../{page.relative_to(ROOT)}")' in (ROOT / "src/lib.rs").read_text():
        return
    pieces = [" ".join(piece.split()) for piece in re.split(r"^ *// \.\.\.$", text, flags=re.M)]
    examples = [" ".join(path.read_text().split()) for path in (ROOT / "examples").rglob("*.rs")]
    assert any(all(piece in example for piece in pieces) for example in examples), (
        f"this is not quoted from examples/, and src/lib.rs does not make the page a doctest:\n{text}"
    )


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Makes a scratch folder the working directory, and puts `ecmfit` and `ecmfit-fleet` on the path."""
    programs = tmp_path / "bin"
    programs.mkdir()
    (programs / "ecmfit").symlink_to(Path(os.environ["ECMFIT_BIN"]).resolve())
    folders = [programs, Path(sys.executable).parent, os.environ["PATH"]]
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))
    if os.environ.get("ECMFIT_DATA"):
        monkeypatch.setenv("ECMFIT_DATA", str(Path(os.environ["ECMFIT_DATA"]).resolve()))
    shutil.copytree(ROOT / "configs", tmp_path / "page/configs")
    monkeypatch.chdir(tmp_path / "page")


@each_page
@pytest.mark.usefixtures("scratch")
def test_the_examples_run(page):
    blocks = blocks_of(page)
    variables = {"__name__": "__main__"}
    printed = None
    for place, (language, text) in enumerate(blocks):
        printed_before = printed
        printed = None
        if language == "sh":
            printed = run_shell(text)
        elif language == "python":
            printed = run_python(text, variables)
        elif language == "text":
            assert printed_before is not None, f"a text block is the output of the block before it:\n{text}"
            check_output(text, printed_before)
        elif language == "toml":
            write_config(text, blocks[place + 1 :])
        elif language == "rust":
            check_rust(page, text)
        elif language == "yaml":
            assert page == ALERTING_RULES and [block.language for block in blocks].count("yaml") == 1
        else:
            assert language in NOT_EXAMPLES, f"no test checks a block of the language {language!r}:\n{text}"


@each_page
def test_no_command_is_outside_a_block(page):
    prose = prose_of(page)
    assert "```" not in prose, "a block is not closed"
    for span in prose.split("`")[1::2]:
        assert not re.search(r"\becmfit(-fleet)? \S+ \S", span), f"put `{span}` in an sh block, where it is run"


def test_every_command_that_is_not_run_is_still_in_the_manual():
    scripts = [block.text for page in PAGES for block in blocks_of(page) if block.language == "sh"]
    lines = {without_comment(line) for script in scripts for line in script.splitlines()}
    assert set(NOT_RUN) <= lines
    for command in NOT_RUN:
        assert all((ROOT / word).exists() for word in shlex.split(command) if word.startswith("scripts/"))


def test_wrong_output_is_noticed():
    printed = ["note", "R0 0.0013945 ohm 7.4e-6", "gate passed"]
    assert lines_match(["...", "R0 0.0013946 ohm 7.5e-6", "..."], printed)
    assert not lines_match(["...", "R0 0.0015 ohm 9.0e-6", "..."], printed)
    assert not lines_match(["...", "R1 0.0013945 ohm 7.4e-6", "..."], printed)
    assert not lines_match(["...", "R0 0.0013945 ohm 7.4e-6"], printed)
    assert not lines_match(["...", "gate failed"], printed)


def anchors_of(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)$", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """The file and the anchor of each link within the repository."""
    targets = re.findall(r'(?:\]\(|src=")([^)"\s]+)', prose_of(page))
    for target in targets:
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield ((page.parent / path).resolve() if path else page.resolve()), anchor


@each_page
def test_the_links_resolve(page):
    for path, anchor in links_of(page):
        assert path.exists(), path
        assert not anchor or anchor in anchors_of(path), f"{path.name}#{anchor}"


@each_page
def test_the_named_files_exist(page):
    folders = "benches|configs|examples|python|scripts|solvers|src|tests"
    for path in re.findall(rf"`((?:{folders})/[\w./-]*)`", prose_of(page)):
        is_in_a_readers_crate = path == "src/main.rs"
        assert is_in_a_readers_crate or (ROOT / path).exists(), path


def test_the_readme_links_every_page():
    linked = {path for path, _ in links_of(PAGES[0])}
    assert {page.resolve() for page in PAGES[1:]} <= linked
