"""What a user calls an atom, which is not always the name of its class."""

from typing import Any

import cvxpy as cp

_WRITTEN = {
    "GeoMean": "geo_mean",
    "MatrixFrac": "matrix_frac",
    "Pnorm": "pnorm",
    "QuadForm": "quad_form",
    "normNuc": "norm(…, 'nuc')",
    "sigma_max": "sigma_max or norm(…, 2) of a matrix",
    "SuppFuncAtom": "suppfunc",
    "PartialProblem": "partial_optimize",
    "AddExpression": "a sum",
    "MulExpression": "a product",
    "DivExpression": "a quotient",
    "Constant": "a constant",
}


def atom_name(atom: Any) -> str:
    if isinstance(atom, cp.Parameter):
        return f"the Parameter {atom.name()}"
    name = type(atom).__name__.removesuffix("Approx")
    if name == "Power" and atom.p.value is not None:
        exponent = float(atom.p.value)
        return {0.5: "sqrt", -1.0: "inv_pos"}.get(exponent, f"the power {exponent:g}")
    return _WRITTEN.get(name, name)
