"""Every use of a name that Ray does not promise to keep. Check this module for each new Ray.

Ray is imported inside the functions, since its settings must be in the environment first.
"""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cores: int
    memory: float
    gpus: float
    is_head: bool = False


def reread_environment() -> None:
    """Ray reads these once, on import, and the user's program may have imported it already."""
    # A Ray that failed to stop still has threads, which abort the process if they lose the token.
    if "ray" not in sys.modules or sys.modules["ray"].is_initialized():
        return
    from ray._private import ray_constants as constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    for name, variable, default in (
        ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform == "linux"),
        ("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "RAY_ENABLE_UV_RUN_RUNTIME_ENV", True),
    ):
        getattr(constants, name)  # Fails, before anything starts, if Ray has renamed it.
        setattr(constants, name, constants.env_bool(variable, default))
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def without_api_server() -> Iterator[None]:
    """A Ray that is started inside has no dashboard process."""
    from ray._private import node

    original = node.Node.start_api_server
    node.Node.start_api_server = lambda *_, **__: None
    try:
        yield
    finally:
        node.Node.start_api_server = original


@contextmanager
def without_console_events() -> Iterator[None]:
    """A Ray that is stopped inside ends its processes directly.

    On Windows, Ray would send them Ctrl-Break. That fails if this process has no console, as in a
    scheduled task.
    """
    from ray._private.services import ConsolePopen

    original = ConsolePopen.terminate
    ConsolePopen.terminate = subprocess.Popen.terminate
    try:
        yield
    finally:
        ConsolePopen.terminate = original


def node_options(folder: Path, memory: int | None) -> dict[str, Any]:
    """The arguments of `ray.init` that put its files in `folder`, and give tasks `memory`."""
    return {"_temp_dir": str(folder), "_memory": memory}


def check_token() -> None:
    """Raises Ray's `AuthenticationError` if a token is needed and there is none."""
    from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

    ensure_token_if_auth_enabled(create_token_if_missing=False)


def discovered_address() -> str:
    """What `ray.init("auto")` would join. Raises `ConnectionError` if there is nothing."""
    from ray._private.services import get_ray_address_from_environment

    return get_ray_address_from_environment("auto", None)


def ask_head(address: str, seconds: float) -> tuple[bytes | None, list[Node]]:
    """A cluster's record of its versions, and its living nodes, without joining it."""
    from ray._raylet import GcsClient  # type: ignore[attr-defined]

    client = GcsClient(address=address)
    versions = client.internal_kv_get(b"CLUSTER_METADATA", b"cluster", timeout=seconds)
    return versions, _living(client, seconds)


def check_versions(versions: bytes) -> None:
    """Raises `RuntimeError` if the cluster has another Ray or Python than this process."""
    from ray._private.utils import check_version_info

    check_version_info(json.loads(versions), socket.gethostname())


def local_node_ids() -> set[str]:
    from ray._private.services import find_node_ids

    return find_node_ids()


def session_nodes(seconds: float) -> list[Node] | None:
    """The living nodes of the open session, or None for a Ray Client session.

    Raises Ray's `RpcError` after `seconds`. `ray.nodes()` would wait for a lost head until Ray
    ends the process.
    """
    from ray._private.worker import global_worker

    client = getattr(global_worker, "gcs_client", None)
    return None if client is None else _living(client, seconds)


def _living(client: Any, seconds: float) -> list[Node]:
    from ray.core.generated.gcs_pb2 import GcsNodeInfo

    found = client.get_all_node_info(timeout=seconds, state_filter=GcsNodeInfo.GcsNodeState.ALIVE)
    return [
        Node(
            each.node_id.hex(),
            each.node_manager_address,
            int(each.resources_total.get("CPU", 0)),
            each.resources_total.get("memory", 0),
            each.resources_total.get("GPU", 0),
            each.is_head_node,
        )
        for each in found.values()
    ]
