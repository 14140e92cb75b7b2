"""A time limit on SymPy's open-ended searches.

A thread cannot be stopped, and signals reach only the main one. So the searches run in a second
process, which starts on first use, serves later ones too, and ends itself when its time is up.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from markopula.codegen.precision import exclusive

SECONDS = 4.0
# By the number of the process that started it, since a forked child must not share its parent's.
_workers: dict[int, "subprocess.Popen[bytes]"] = {}


@exclusive
def in_time(search: Callable[..., sp.Expr], *arguments: sp.Basic) -> sp.Expr | None:
    """`search(*arguments)`, or None if it fails or takes too long. All of them must pickle."""
    try:
        request, worker = pickle.dumps((search, arguments)), _worker()
        assert worker.stdin
        assert worker.stdout
        pickle.dump((request, SECONDS), worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except BaseException as error:
        # After an interruption too, or the next search would read this one's answer.
        _stop()
        if isinstance(error, OSError | EOFError | AttributeError | pickle.PickleError):
            return None
        raise


def _worker() -> "subprocess.Popen[bytes]":
    if getattr(sys, "frozen", False):
        raise OSError("a frozen program cannot start Python")
    if os.getpid() not in _workers:
        _workers[os.getpid()] = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
    return _workers[os.getpid()]


@atexit.register
def _stop() -> None:
    if worker := _workers.pop(os.getpid(), None):
        with suppress(OSError), worker:
            worker.kill()


def serve() -> None:
    """Answer searches until the input ends."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        request, seconds = pickle.load(sys.stdin.buffer)
        try:
            search, arguments = pickle.loads(request)
            faulthandler.dump_traceback_later(seconds, exit=True)
            answer = pickle.dumps(search(*arguments))
        except Exception:
            answer = pickle.dumps(None)
        faulthandler.cancel_dump_traceback_later()
        answers.write(answer)
        answers.flush()
