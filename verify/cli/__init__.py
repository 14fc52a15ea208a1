"""The command line, which alone prints. A command loads its solvers only when it runs."""

from verify.siblings import import_siblings

import_siblings()
