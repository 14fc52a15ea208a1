"""The wing that checks one paper, arXiv:2308.04953."""

from verify.siblings import import_siblings

import_siblings()
