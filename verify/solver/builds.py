"""The two builds of IPOPT that pip can install, behind one call. Both see the scaled program."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from verify.errors import InputError
from verify.solver import BuildName
from verify.solver.program import Buffer, Program
from verify.vector import Vector

# IPOPT's ApplicationReturnStatus. CasADi reports these names, cyipopt the numbers.
_STATUS_NAMES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
}


@dataclass(frozen=True, eq=False)
class RawSolve:
    status: str
    x: Vector
    multipliers: Vector
    iterations: int


@cache
def _cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError:
        return None
    return cyipopt


def choose(name: BuildName) -> "type[Cyipopt | CasadiIpopt]":
    if name not in ("auto", "cyipopt", "casadi"):
        raise InputError(f"ipopt: {name!r} is unknown. Use auto, cyipopt or casadi.")
    if name != "casadi" and _cyipopt() is not None:
        return Cyipopt
    if name == "cyipopt":
        raise InputError("--ipopt cyipopt: cyipopt does not load here. Use --ipopt casadi.")
    return CasadiIpopt


@contextmanager
def _interruptible(stop: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C calls `stop`, and is raised once IPOPT has returned.

    Raised inside a solve, it can crash cyipopt, and CasADi takes it for one failed start.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    heard = []

    def hear(*_signal: object) -> None:
        heard.append(True)
        stop()

    signal.signal(signal.SIGINT, hear)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if heard:
            raise KeyboardInterrupt from None


class Cyipopt:
    def __init__(self, program: Program, options: dict[str, Any]) -> None:
        self._callbacks = _Callbacks(program)
        self._options = options
        self._limits: list[Vector] = []
        self._rows = len(program.constraint_lower)
        # cyipopt refuses constraints of which none has a variable.
        self._kept_rows = self._rows if program.buffers["jacobian"].rows.size else 0
        self._problem: Any = None

    @staticmethod
    def describe() -> str:
        module = _cyipopt()
        return f"IPOPT {'.'.join(map(str, module.IPOPT_VERSION))} via cyipopt {module.__version__}"

    def solve(self, start: Vector, parameters: Vector, limits: list[Vector]) -> RawSolve:
        # cyipopt takes limits only at construction, which costs as much as several iterations.
        if self._problem is None or not all(map(np.array_equal, limits, self._limits)):
            self._limits = limits
            rows = [side[: self._kept_rows] for side in limits[2:]]
            self._problem = _cyipopt().Problem(
                len(start), self._kept_rows, self._callbacks, *limits[:2], *rows
            )
            for key, value in self._options.items():
                self._problem.add_option(key, value)
        self._callbacks.begin(parameters)
        with _interruptible(self._callbacks.stop):
            x, info = self._problem.solve(start)
        status = _STATUS_NAMES.get(info["status"], f"Status_{info['status']}")
        multipliers = info["mult_g"] if self._kept_rows else np.zeros(self._rows)
        return RawSolve(status, x, multipliers, self._callbacks.iterations)


class _Callbacks:
    """The object that cyipopt asks for values; it copies each answer at once."""

    def __init__(self, program: Program) -> None:
        self._buffers = program.buffers
        self.iterations = 0
        self._goes_on = True
        self.gradient = _of_x(self._buffers["gradient"])
        self.constraints = _of_x(self._buffers["constraints"])
        self.jacobian = _of_x(self._buffers["jacobian"])
        self._objective = _of_x(self._buffers["objective"])

    def begin(self, parameters: Vector) -> None:
        self.iterations = 0
        self._goes_on = True
        for buffer in self._buffers.values():
            buffer.inputs[1][:] = parameters

    def stop(self) -> None:
        self._goes_on = False

    def objective(self, x: Vector) -> float:
        return self._objective(x)[0]

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        buffer = self._buffers["hessian"]
        buffer.inputs[0][:], buffer.inputs[2][0] = x, factor
        buffer.inputs[3][: len(multipliers)] = multipliers
        buffer.run()
        return buffer.output

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._buffers["jacobian"].rows, self._buffers["jacobian"].columns

    def hessianstructure(self) -> tuple[Any, Any]:
        # Ours is the upper triangle, and cyipopt wants the lower.
        return self._buffers["hessian"].columns, self._buffers["hessian"].rows

    def intermediate(self, _mode: int, iteration: int, *_progress: float) -> bool:
        self.iterations = iteration
        return self._goes_on


def _of_x(buffer: Buffer) -> Any:
    point = buffer.inputs[0]
    run = buffer.run
    output = buffer.output

    def evaluate(x: Vector) -> Vector:
        point[:] = x
        run()
        return output

    return evaluate


class CasadiIpopt:
    def __init__(self, program: Program, options: dict[str, Any]) -> None:
        functions = program.functions
        x, p = (ca.MX.sym("in", functions["objective"].size1_in(index)) for index in (0, 1))
        f = functions["objective"](x, p)
        g = functions["constraints"](x, p)
        self._solver = ca.nlpsol(
            "ipopt",
            "ipopt",
            {"x": x, "p": p, "f": f, "g": g},
            {
                "ipopt": options,
                "grad_f": ca.Function("grad_f", [x, p], [f, functions["gradient"](x, p)]),
                "jac_g": ca.Function("jac_g", [x, p], [g, functions["jacobian"](x, p)]),
                "hess_lag": functions["hessian"],
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "inputs_check": False,
            },
        )

    @staticmethod
    def describe() -> str:
        return f"IPOPT inside CasADi {ca.__version__}"

    def solve(self, start: Vector, parameters: Vector, limits: list[Vector]) -> RawSolve:
        named = dict(zip(("lbx", "ubx", "lbg", "ubg"), limits, strict=True))
        with _interruptible(lambda: signal.default_int_handler(signal.SIGINT, None)):
            found = self._solver(x0=start, p=parameters, **named)
        stats = self._solver.stats()
        x = found["x"].full().ravel()
        multipliers = found["lam_g"].full().ravel()
        return RawSolve(stats["return_status"], x, multipliers, max(stats["iter_count"], 0))
