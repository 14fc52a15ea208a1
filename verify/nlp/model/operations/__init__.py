"""Every operation that a tape may hold, each declared once.

To add one, write its class and list it, here or in `FUNCTIONS`. Every evaluator then takes it, and
tests/verify/nlp/test_operations.py checks it. A global proof also needs its rules in the checker.
"""

from verify.nlp.model.operations import arithmetic, entropy, functions, piecewise
from verify.nlp.model.operations.operation import Operation

OPERATIONS: dict[str, Operation] = {
    operation.name: operation
    for operation in (
        arithmetic.Constant(),
        arithmetic.Variable(),
        arithmetic.Sum(),
        arithmetic.Product(),
        arithmetic.Power(),
        entropy.RelativeEntropy(),
        piecewise.Abs(),
        piecewise.Max(),
        piecewise.If(),
        *functions.FUNCTIONS.values(),
    )
}
KINKED = frozenset(name for name, operation in OPERATIONS.items() if operation.is_kinked)
