"""Run as a script: solve an .nl file with SCIP, and leave the outcome in a JSON file beside it."""

import json
import sys
from pathlib import Path

import pyscipopt

_ABSOLUTE_GAP = 5  # in resolutions, since a gap as small as SCIP's own tolerance may never close


def main(problem: Path, seconds: float, gap: float, resolution: float) -> None:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(problem))
    limits = {
        "limits/time": seconds,
        "limits/gap": gap,
        "limits/absgap": _ABSOLUTE_GAP * resolution,
    }
    scip.setParams(limits | {"numerics/feastol": resolution})
    scip.optimize()
    bound = scip.getDualbound()
    # The reader adds variables of its own, for the objective.
    names = set(problem.with_suffix(".col").read_text().split())
    values = {}
    if scip.getNSols():
        values = {v.name: scip.getVal(v) for v in scip.getVars() if v.name in names}
        if values.keys() != names:
            sys.exit("SCIP did not read the variables' names")
    outcome = {
        "status": scip.getStatus(),
        "bound": bound if abs(bound) < scip.infinity() else None,
        "best": scip.getPrimalbound() if scip.getNSols() else None,
        "values": values,
    }
    problem.with_suffix(".json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:]))
