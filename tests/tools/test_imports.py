"""No import cycle, among files or among folders, in Rust or in Python; and the estimator keeps its layers."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CRATES = [ROOT / "src", ROOT / "python/src", *sorted(ROOT.glob("solvers/*/src"))]
LAYERS = [
    "settings",
    "prepare",
    "terms",
    "compress",
    "problem",
    "select",
    "infer",
    "profile",
    "fit",
    "plain_logger",
    "capacity",
    "pack",
    "whole_log",
    "aligned",
    "relaxation",
    "circuit_choice",
    "expected",
    "spectrum",
]
# Stands for a folder's own file: mod.rs, lib.rs or __init__.py.
ITSELF = "(itself)"


def rust_code(path):
    """Without comments, strings and unit tests, which may use anything."""
    text = re.sub(r"""//[^\n]*|b?'(?:\\.|[^\\'])'|"(?:\\.|[^"\\])*\"""", "", path.read_text(), flags=re.DOTALL)
    return re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", text)[0]


def used_paths(tree, prefix=()):
    """`a::{b, c::d as e}` as pairs of a local name and its path."""
    head, brace, rest = tree.partition("{")
    path, _, alias = head.partition(" as ")
    prefix = (*prefix, *(part.strip() for part in path.split("::") if part.strip() not in ("", "self")))
    if not brace:
        yield alias.strip() or prefix[-1], prefix
        return
    for item in re.findall(r"(?:[^,{}]|\{[^{}]*\})+", rest.rpartition("}")[0]):
        if item.strip():
            yield from used_paths(item, prefix)


def rust_imports(folder):
    """Pairs of modules, as tuples of names. A name that is passed on counts where it is defined."""
    code = {}
    for path in folder.rglob("*.rs"):
        module = path.relative_to(folder).with_suffix("").parts
        if module[-1] not in ("tests", "testing"):
            code[module[:-1] if module[-1] in ("mod", "lib") else module] = rust_code(path)
    uses = {
        module: [pair for tree in re.findall(r"\buse\s+([^;]+);", text) for pair in used_paths(tree)]
        for module, text in code.items()
    }
    # In a crate's root, `super` can only be in a module that is written inline.
    uses[()] = [(name, path) for name, path in uses[()] if path[0] != "super"]

    def resolve(module, path):
        for k, name in enumerate(path):
            if name in ("crate", "super"):
                module = () if name == "crate" else module[:-1]
            elif (*module, name) in code:
                module = (*module, name)
            elif (passed_on := dict(uses[module]).get(name)) and passed_on[0] != name:
                return resolve(module, (*passed_on, *path[k + 1 :]))
            else:
                return module if k > 0 else None
        return module

    for module, text in code.items():
        inline = re.findall(r"(?<![:\w])\w+(?:::\w+)+", re.sub(r"\buse\s+[^;]+;|pub\(in [^)]+\)", "", text))
        for path in [path for _, path in uses[module]] + [tuple(path.split("::")) for path in inline]:
            if (target := resolve(module, path)) is not None:
                yield module, target


def python_imports(folder):
    """The same for a package. An import that only a type checker sees counts too."""
    files = {path: path.relative_to(folder).with_suffix("").parts for path in folder.rglob("*.py*")}
    files = {path: parts for path, parts in files.items() if path.suffix in (".py", ".pyi")}
    modules = {path: parts[:-1] if parts[-1] == "__init__" else parts for path, parts in files.items()}
    for path, module in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = files[path][: -node.level] if getattr(node, "level", 0) else None
                for alias in node.names:
                    names = (*filter(None, (getattr(node, "module", None) or "").split(".")), *alias.name.split("."))
                    if base is not None or names[0] == folder.name:
                        target = (*base, *names) if base is not None else names[1:]
                        yield module, target if target in modules.values() else target[:-1]


def graphs(imports):
    """For each folder, which of its entries uses which."""
    found = defaultdict(lambda: defaultdict(set))
    for user, used in imports:
        if user != used:
            user, used = (*user, ITSELF), (*used, ITSELF)
            depth = next(k for k, (a, b) in enumerate(zip(user, used, strict=False)) if a != b)
            found[user[:depth]][user[depth]].add(used[depth])
    return found


def cycles(imports):
    found = []
    for folder, graph in graphs(imports).items():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            found.append(f"{'/'.join(folder) or '.'}: {' -> '.join(reversed(error.args[1]))}")
    return found


@pytest.mark.parametrize("crate", CRATES, ids=lambda path: str(path.relative_to(ROOT)))
def test_no_rust_module_is_in_a_cycle(crate):
    assert cycles(rust_imports(crate)) == []


def test_no_python_module_is_in_a_cycle():
    assert cycles(python_imports(ROOT / "python/ecmfit")) == []


def test_each_layer_of_the_estimator_uses_only_those_before_it():
    imports = list(rust_imports(ROOT / "src"))
    graph = graphs(imports)[("estimate",)]
    assert set(graph[ITSELF]) <= set(LAYERS) and "problem" in graph["select"]
    for k, layer in enumerate(LAYERS):
        assert graph[layer] <= set(LAYERS[:k]), layer
    # The compressor knows nothing of batteries.
    assert {used[0] for user, used in imports if user[:2] == ("estimate", "compress") != used[:2]} == {"numeric"}


@pytest.mark.parametrize(
    ("files", "finder"),
    [
        (
            {"lib.rs": "mod a; mod b; pub use a::A;", "a.rs": "use crate::b::{B, C};", "b.rs": "use crate::A;"},
            rust_imports,
        ),
        ({"lib.rs": "mod a; struct S; fn f() { a::g() }", "a.rs": "fn g() -> super::S {}"}, rust_imports),
        (
            {"lib.rs": "", "a/mod.rs": "", "a/x.rs": "use crate::b::B;", "a/y.rs": "", "b.rs": "use crate::a::y::Y;"},
            rust_imports,
        ),
        ({"__init__.py": "", "a.py": "from . import b", "b.py": "if False:\n    from .a import A"}, python_imports),
    ],
)
def test_a_new_cycle_is_found(tmp_path, files, finder):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert len(cycles(finder(tmp_path))) == 1
