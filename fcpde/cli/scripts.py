"""Find problem scripts, and make command-line options of the arguments of their `main`."""

import argparse
import ast
import difflib
import functools
import inspect
import re
import sys
import tokenize
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fcpde.errors import ProblemError
from fcpde.locations import shipped_folder

# A `main` with a boolean argument of such a name is given that flag of `fcpde run`.
SHARED_FLAGS = "resume", "overwrite"
# From either heading on, a docstring is LaTeX and tables for the manual, which `--help` leaves out.
MANUAL_SECTIONS = re.compile(r"^## (?:Equations|Results)$", re.MULTILINE)


def library() -> dict[str, Path]:
    paths = sorted(shipped_folder("problems").glob("[!_]*.py"))
    return {path.stem.replace("_", "-"): path for path in paths if path.stem != "common"}


def find(name: str) -> Path:
    """A library problem, or the user's own script."""
    if path := library().get(name.replace("_", "-")):
        return path
    if Path(name).is_file():
        return Path(name)
    close = difflib.get_close_matches(name, library(), n=1)
    hint = f"Did you mean {close[0]}?" if close else "`fcpde list` shows the problems."
    raise ProblemError(f"There is no problem or script {name!r}. {hint}")


def _parse(path: Path) -> ast.Module:
    try:
        with tokenize.open(path) as file:
            return ast.parse(file.read(), str(path))
    except (SyntaxError, ValueError) as error:
        raise ProblemError(f"{path} is not a Python script in UTF-8: {error}") from None


def summary(path: Path) -> str:
    return (ast.get_docstring(_parse(path)) or "").partition("\n")[0]


class _AsIfImported(ast.NodeTransformer):
    """Make `if __name__ == "__main__":` false, so that a script leaves the call of its `main` to the command."""

    def visit_Compare(self, node: ast.Compare) -> ast.Compare:
        def replaced(operand: ast.expr) -> ast.expr:
            if isinstance(operand, ast.Name) and operand.id == "__name__":
                return ast.copy_location(ast.Constant("fcpde_script"), operand)
            return operand

        node.left = replaced(node.left)
        node.comparators = list(map(replaced, node.comparators))
        return node


def _execute(path: Path, tree: ast.Module) -> types.ModuleType:
    """As the main module, the way Python runs a script. A pool's new processes then find its functions by its file."""
    module = types.ModuleType("__main__")
    module.__file__ = str(path.absolute())
    # multiprocessing gives the script the second name in those processes, and their results refer to it.
    sys.modules["__main__"] = sys.modules["__mp_main__"] = module
    if path not in library().values():
        sys.path.insert(0, str(path.resolve().parent))
    exec(compile(tree, str(path), "exec"), vars(module))
    return module


def load(path: Path, parser: argparse.ArgumentParser) -> Callable[[dict[str, Any]], Any]:
    """Add the script's options to the parser, and return what runs it with their values."""
    tree = _parse(path)
    parser.description = MANUAL_SECTIONS.split(ast.get_docstring(tree) or "")[0].replace("%", "%%")
    defines_main = any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in tree.body)
    if not defines_main:
        return lambda _: _execute(path, tree)
    main = _execute(path, _AsIfImported().visit(tree)).main
    hints = typing.get_type_hints(main, include_extras=True)
    parameters = inspect.signature(main).parameters
    descriptions = _argument_descriptions(main)
    for name, parameter in parameters.items():
        hint = hints.get(name, type(parameter.default))
        if name not in SHARED_FLAGS or hint is not bool:
            _add_option(parser, name, parameter.default, hint, descriptions.get(name, ""))
    return lambda values: main(**{name: values[name] for name in parameters})


def _argument_descriptions(function: Callable[..., Any]) -> dict[str, str]:
    """The entries under `Args:` in a docstring, each as one line without its last full stop."""
    section = re.search(r"^Args:\n(( +).*(?:\n +.*)*)", inspect.getdoc(function) or "", re.MULTILINE)
    if section is None:
        return {}
    lines, indent = section.groups()
    entries = re.findall(rf"^{indent}(\w+)(?: \(.*?\))?:(.*(?:\n{indent} .*)*)", lines, re.MULTILINE)
    return {name: " ".join(text.split()).removesuffix(".") for name, text in entries}


def _or_none(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    @functools.wraps(convert, updated=())
    def parse(text: str) -> Any:
        return None if text.lower() == "none" else convert(text)

    return parse


def _add_option(parser: argparse.ArgumentParser, name: str, default: Any, hint: Any, text: str) -> None:
    if typing.get_origin(hint) is typing.Annotated:
        hint, text = typing.get_args(hint)[:2]
    is_optional = type(None) in typing.get_args(hint)
    if is_optional:
        hint = typing.get_args(hint)[0]
    convert = hint if hint in (int, float) else str
    options: dict[str, Any] = {"type": convert}
    if hint is bool:
        options = {"action": argparse.BooleanOptionalAction}
    elif typing.get_origin(hint) is typing.Literal:
        options = {"choices": typing.get_args(hint), "type": type(typing.get_args(hint)[0])}
    elif is_optional:
        options = {"type": _or_none(convert)}
    if default is inspect.Parameter.empty:
        options["required"] = True
    elif default is not None:
        text += f" (default: {default})"
    flag = "--" + name.replace("_", "-")
    try:
        parser.add_argument(flag, dest=name, default=default, help=str(text).replace("%", "%%"), **options)
    except argparse.ArgumentError:
        raise ProblemError(f"main has an argument {name}, but {flag} belongs to `fcpde run`. Rename it.") from None
