"""What a file's text says about where it builds and solves models, before that code has run."""

import __future__

import ast
import inspect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import CodeType
from typing import NamedTuple

from verify.nlp.inputs.script.library import Library

STOP = "__stop_at_solve__"  # the name, in the file's namespace, of the exception that ends it
_LOOPS = (ast.For, ast.While, ast.ListComp, ast.DictComp, ast.SetComp, ast.GeneratorExp)


class Rest(NamedTuple):
    """What a file may still do after a solve call, going by its text."""

    makes_a_model: bool
    changes_a_model: bool
    solves: bool


class Outline:
    def __init__(self, text: str | bytes, origin: str, library: Library) -> None:
        self.origin = origin
        self._library = library
        self._tree = ast.parse(text, origin)
        self._nodes = list(ast.walk(self._tree))
        self._main = [each for each in self._tree.body if _is_main_block(each)]
        self.has_main = bool(self._main)
        catching = [node for node in self._nodes if _catches_everything(node)]
        # Even a bare `except:` must let the stop pass, so a handler that re-raises it goes first.
        for node in catching:
            assert isinstance(node, ast.Try)
            passing_on = ast.ExceptHandler(ast.Name(STOP, ast.Load()), None, [ast.Raise()])
            node.handlers.insert(0, ast.fix_missing_locations(ast.copy_location(passing_on, node)))
        # Longer expressions can be compiled from text than from a tree.
        self.code = compile(self._tree if catching else text, origin, "exec", dont_inherit=True)

    def main_code(self) -> CodeType:
        flags = self.code.co_flags & __future__.annotations.compiler_flag
        return compile(ast.Module(self._main, []), self.origin, "exec", flags, dont_inherit=True)

    def main_solves(self) -> bool:
        return "solve" in _called(self._reached(self._main))

    def binds(self, name: str) -> bool:
        return name in self.code.co_names

    def builders(self, namespace: Mapping[str, object]) -> list[str]:
        """The functions that return a model of their making, or else those that solve one."""
        makers = self._makers(namespace)
        own = {
            each.name: each
            for each in self._tree.body
            if isinstance(each, ast.FunctionDef) and callable(namespace.get(each.name))
        }
        calls = {name: _called(self._reached([function])) for name, function in own.items()}
        making = [name for name in own if calls[name] & makers]
        making = making or [name for name in own if calls[name] & self._imported(namespace)]
        solving = [name for name in making if "solve" in calls[name]]
        returning = [
            name
            for name in making
            if any(isinstance(node, ast.Return) and node.value for node in ast.walk(own[name]))
        ]
        return [name for name in returning if name not in solving] or returning or solving

    def may_use_solvers(self, namespace: Mapping[str, object]) -> bool:
        """Whether it speaks of solving, or calls a file beside it that might."""
        called = _called(self._nodes)
        speaks_of_solving = any("solve" in name.lower() for name in called)
        return speaks_of_solving or bool(called & self._imported(namespace))

    def rest_after(self, lines: Sequence[int], namespace: Mapping[str, object]) -> Rest:
        """`lines` are those that led to the solve call, outermost first."""
        later = self._after(lines)
        called = _called(later)
        loops = [node for node in self._nodes if isinstance(node, _LOOPS)]
        is_in_a_loop = any(_spans(loop, line) for loop in loops for line in lines)
        calls_a_change = not called.isdisjoint(self._library.changing_calls)
        return Rest(
            makes_a_model=bool(called & (self._makers(namespace) | self._imported(namespace))),
            changes_a_model=calls_a_change or any(map(_assigns_to_a_component, later)),
            solves="solve" in called or is_in_a_loop,
        )

    def _makers(self, namespace: Mapping[str, object]) -> set[str]:
        classes = [name for name, item in namespace.items() if self._library.is_model_class(item)]
        return {*self._library.making_calls, *classes}

    def _after(self, lines: Sequence[int]) -> list[ast.AST]:
        """The rest of each function that is running, and the functions that this calls."""
        rest: list[ast.AST] = []
        running = {"solve"}
        for line in reversed(lines):
            rest += [  # the outer call of build(first_stage())
                ast.Call(node.func, [], [])
                for node in self._nodes
                if isinstance(node, ast.Call) and _spans(node, line) and _awaits(node, running)
            ]
            around = [f for group in self._functions.values() for f in group if _spans(f, line)]
            scope = max(around, key=lambda function: function.lineno, default=self._tree)
            running.add(getattr(scope, "name", "solve"))
            idle = [block for block in self._main if not _spans(block, line)]
            rest += [each for each in _statements(scope, line) if each not in idle]
        return self._reached(rest)

    def _reached(self, roots: Iterable[ast.AST]) -> list[ast.AST]:
        """The nodes under the roots, and under the file's functions that these call."""
        nodes: list[ast.AST] = []
        waiting = list(roots)
        seen = set[str]()
        while waiting:
            new = list(ast.walk(waiting.pop()))
            nodes += new
            for name in _called(new) - seen:
                seen.add(name)
                waiting += self._functions.get(name, [])
        return nodes

    @cached_property
    def _functions(self) -> dict[str, list[ast.FunctionDef]]:
        functions: dict[str, list[ast.FunctionDef]] = {}
        for node in self._nodes:
            if isinstance(node, ast.FunctionDef):
                functions.setdefault(node.name, []).append(node)
        return functions

    def _imported(self, namespace: Mapping[str, object]) -> set[str]:
        """Functions from the files beside this one. Any of them may build a model."""
        modules = [vars(item) for item in namespace.values() if inspect.ismodule(item)]
        origin = Path(self.origin)
        return {
            name
            for names in (namespace, *modules)
            for name, item in names.items()
            if inspect.isfunction(item)
            and (file := item.__code__.co_filename) != self.origin
            and file.startswith(str(origin.parent))
            and "site-packages" not in file
        }


def _statements(scope: ast.AST, line: int) -> Iterator[ast.stmt]:
    """Those that begin after the line."""
    for child in ast.iter_child_nodes(scope):
        if isinstance(child, ast.stmt) and child.lineno > line:
            yield child
        elif not isinstance(child, ast.expr):
            yield from _statements(child, line)


def _assigns_to_a_component(node: ast.AST) -> bool:
    """As in m.price = 2, and m.price[1] = 2."""
    return (
        isinstance(node, ast.Attribute | ast.Subscript)
        and isinstance(node.ctx, ast.Store)
        and ast.Attribute in (type(node), type(node.value))
    )


def _spans(node: ast.stmt | ast.expr, line: int) -> bool:
    return node.lineno <= line <= (node.end_lineno or node.lineno)


def _called(nodes: Iterable[ast.AST]) -> set[str]:
    functions = (node.func for node in nodes if isinstance(node, ast.Call))
    return {getattr(function, "attr", getattr(function, "id", "")) for function in functions}


def _awaits(call: ast.Call, names: set[str]) -> bool:
    """Whether an argument of the call is the result of a function with one of these names."""
    given = [*call.args, *call.keywords]
    return bool(names & _called(node for each in given for node in ast.walk(each)))


def _is_main_block(node: ast.stmt) -> bool:
    parts = list(ast.walk(node.test)) if isinstance(node, ast.If) else []
    return any(isinstance(part, ast.Name) and part.id == "__name__" for part in parts) and any(
        isinstance(part, ast.Constant) and part.value == "__main__" for part in parts
    )


def _catches_everything(node: ast.AST) -> bool:
    return isinstance(node, ast.Try) and any(
        handler.type is None or "BaseException" in ast.unparse(handler.type)
        for handler in node.handlers
    )
