"""Calls one of our functions in a Ray worker, after checking the worker's release of mcstudy."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray
from ray import exceptions

import workers
from estimators.errors import InputError
from orchestrator.execution.executor import Lost
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.local import REAL_HOME
from results_store.version import VERSION
from workers.kinds import load_kind

NODE_LOST = Lost("its node was lost.")


def remote_call(kind: str, **options: Any) -> Any:
    """A Ray function that takes a pickled (function, argument). `outcome` reads its result."""
    root = str(Path(workers.__file__).parents[1])
    entry = _entry(root, REAL_HOME, VERSION, kind, load_kind(kind).version, "num_gpus" in options)
    return ray.remote(**options)(entry)


def outcome(reference: Any) -> Any:
    """Return the result of a `remote_call`, its input or storage error, or `Lost`."""
    try:
        answer = ray.get(reference)
    except exceptions.RayTaskError:
        raise
    except exceptions.OutOfMemoryError:
        return Lost("its node ran out of memory.")
    except (exceptions.NodeDiedError, exceptions.TaskUnschedulableError):
        return NODE_LOST
    except (
        exceptions.WorkerCrashedError,
        exceptions.ObjectLostError,
        exceptions.TaskCancelledError,
    ):
        # Ray reports SIGINT to a worker as a cancelled task.
        return Lost("its worker or node was lost.")
    except exceptions.LocalRayletDiedError:
        raise Incomplete("Ray has stopped on this machine.") from None
    except exceptions.RayError as error:
        raise Incomplete(f"Ray could not run a task: {error}") from None
    if isinstance(answer, str):
        raise InputError(f"{answer} Install the same mcstudy on every node.")
    return pickle.loads(answer)


def _entry(
    root: str, real_home: str, release: str, kind: str, kind_version: int, uses_gpus: bool
) -> Callable[[bytes], bytes | str]:
    # Ray pickles a nested function by value. So this function can run on a node where our packages
    # are missing or belong to another release. It then returns the problem as text.
    def mcstudy(message: bytes) -> bytes | str:
        import os
        import pickle
        import socket
        import sys

        if real_home in os.environ:
            os.environ["USERPROFILE" if sys.platform == "win32" else "HOME"] = os.environ[real_home]
        # A library keeps using the GPU that it first saw. If Ray now gives this process another
        # GPU, a new process must take over.
        if uses_gpus:
            gpus = os.environ.get("CUDA_VISIBLE_DEVICES", "")
            if os.environ.setdefault("MCSTUDY_FIRST_GPUS", gpus) != gpus:
                os._exit(1)
        node = f"The node {socket.gethostname()}"
        # Put our packages first on the path. In a user's own Ray session, the current folder may
        # hold a file such as workers.py.
        sys.path.insert(0, root)
        try:
            from results_store.version import VERSION

            if release != VERSION:
                return f"{node} has mcstudy {VERSION}, and the driver has {release}."
            from estimators.errors import InputError
            from results_store.storage import StorageError
            from workers.kinds import load_kind
        except ImportError as error:
            return f"{node} cannot import mcstudy under {sys.executable}: {error}."
        finally:
            sys.path.remove(root)
        if load_kind(kind).version != kind_version:
            return f"{node} has an mcstudy that simulates {kind!r} differently from the driver's."
        function, argument = pickle.loads(message)
        try:
            return pickle.dumps(function(argument))
        except InputError as error:
            return pickle.dumps(error)
        except StorageError as error:
            return pickle.dumps(type(error)(f"A worker on {socket.gethostname()}: {error}"))

    return mcstudy
