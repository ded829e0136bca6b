"""The source text of a kernel's functions and constants, with their comments."""

import ast
import inspect
import io
import sys
import tokenize
from collections.abc import Callable
from functools import cache
from typing import Any


class SubsetError(Exception):
    """A kernel holds code that cannot be printed. It is a fault of the kernel, not of a table."""


class Origin:
    """A function's definition, and the module around it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.names = vars(sys.modules["builtins"]) | function.__globals__
        self._path = inspect.getfile(function)
        self._module = _parse(self._path)
        definitions = [node for node in self._module.tree.body if isinstance(node, ast.FunctionDef)]
        self.definition = next(node for node in definitions if node.name == function.__name__)

    def refusal(self, node: ast.stmt | ast.expr | ast.arg, problem: str) -> SubsetError:
        line = self._module.lines[node.lineno - 1].strip()
        return SubsetError(f"{self._path}, line {node.lineno}: {problem}\n    {line}")

    def comments_above(self, node: ast.stmt) -> list[str]:
        comments: list[str] = []
        line = node.lineno - 1
        while self._module.lines[line - 1].lstrip().startswith("#"):
            comments.insert(0, self._module.comments[line])
            line -= 1
        if not self._module.lines[line - 1].strip():
            comments.insert(0, "")
        return comments

    def remark(self, node: ast.stmt) -> str:
        return self._module.comments.get(node.lineno, "")

    def remark_on_constant(self, name: str) -> str:
        return self._module.remark_on_constant(name)


class _Module:
    def __init__(self, text: str) -> None:
        self.tree = ast.parse(text)
        self.lines = text.splitlines()
        tokens = tokenize.generate_tokens(io.StringIO(text).readline)
        self.comments = {
            token.start[0]: token.string.lstrip("#: ")
            for token in tokens
            if token.type == tokenize.COMMENT
        }

    def remark_on_constant(self, name: str) -> str:
        for node in self.tree.body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name:
                return self.comments.get(node.lineno, "")
            if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]:
                return _parse(inspect.getfile(sys.modules[str(node.module)])).remark_on_constant(
                    name
                )
        return ""


@cache
def _parse(path: str) -> _Module:
    with tokenize.open(path) as stream:
        return _Module(stream.read())
