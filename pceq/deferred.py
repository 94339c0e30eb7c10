"""SciPy's functions, each imported at its first call.

Loading `scipy.special` takes longer than analysing a stack-up, which needs none of it. Modules that every
analysis imports take these names from here; tests/cli/test_startup.py holds them to that.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


def function(module: str, name: str) -> Callable[..., Any]:
    """Stands for `module.name`, which is imported at the first call."""
    find = cache(lambda: getattr(import_module(module), name))
    return lambda *args, **keywords: find()(*args, **keywords)


betaincinv = function("scipy.special", "betaincinv")
chdtrc = function("scipy.special", "chdtrc")
chdtri = function("scipy.special", "chdtri")
factorial = function("scipy.special", "factorial")
gammaln = function("scipy.special", "gammaln")
log_ndtr = function("scipy.special", "log_ndtr")
logsumexp = function("scipy.special", "logsumexp")
ndtr = function("scipy.special", "ndtr")
ndtri = function("scipy.special", "ndtri")
ndtri_exp = function("scipy.special", "ndtri_exp")
stdtrit = function("scipy.special", "stdtrit")

block_diag = function("scipy.linalg", "block_diag")
eigh_tridiagonal = function("scipy.linalg", "eigh_tridiagonal")
qr = function("scipy.linalg", "qr")
solve_triangular = function("scipy.linalg", "solve_triangular")

csr_array = function("scipy.sparse", "csr_array")
