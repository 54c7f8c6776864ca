"""One writer for each output.

The lock is the system's own, so it ends with its process however that ends. It is a POSIX record lock, and not the
`flock` that lock libraries use, which forked workers would keep after their run was killed.
"""

import errno
import hashlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simulator.errors import refusal, shorten, warn

# A record lock does not keep a process from itself.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


def beside(path: Path, ending: str) -> Path:
    """A hidden neighbour. Readers of Parquet folders pass over names that start with a dot."""
    name = os.fsencode(path.name)
    short = path.name if len(name) <= 200 else hashlib.sha256(name).hexdigest()
    return path.with_name(f".{short}.{ending}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    lock = beside(path.resolve(), "lock")
    claim = os.getpid(), lock
    with _guard:
        if claim in _held:
            raise _taken(path, f"this very process, {os.getpid()}")
        descriptor = _acquire(path, lock)
        _held.add(claim)
    try:
        yield
    finally:
        # Windows cannot remove an open file. Elsewhere the lock must outlast the name, or two runs could hold one each.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            lock.unlink()
        if sys.platform != "win32":
            os.close(descriptor)
        _held.discard(claim)


def _acquire(path: Path, lock: Path) -> int:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError as error:
            raise refusal(path, f"cannot write here: {error.strerror}.") from None
        if not _try_lock(path, descriptor):
            holder = os.read(descriptor, 1000).decode(errors="replace")
            os.close(descriptor)
            raise _taken(path, shorten(holder, 300) or "a process that has just begun")
        # The last holder may have removed this file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                break
        os.close(descriptor)
    with suppress(OSError):
        os.ftruncate(descriptor, 0)
        since = time.strftime("%Y-%m-%d %H:%M:%S")
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}, since {since}".encode())
    return descriptor


def _try_lock(path: Path, descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            # A byte beyond the text, which others must still be able to read.
            os.lseek(descriptor, 2**20, os.SEEK_SET)
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(descriptor, 0, os.SEEK_SET)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        warn(f"{path} cannot be locked on this file system ({error.strerror}). Let no other run write to it.")
    return True


def _taken(path: Path, holder: str) -> Exception:
    return refusal(path, f"another run holds this output: {holder}. Wait for it, stop it, or choose another name.")
