"""Holds linear algebra to one thread.

On matrices as small as ours its threads gain nothing, and on a busy machine they wait for each other so long that
a step takes tens of times longer.
"""

import sys
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    return _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _controller(_: bool) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so it is done again only once SciPy has brought its own."""
    return ThreadpoolController()
