"""Joins a Ray cluster that is running, or says within seconds why it cannot.

Left to itself, Ray retries a wrong address for minutes, and ends the process over a missing token.
"""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from estimators.errors import InputError
from orchestrator.execution.ray import private_names
from workers.interruption import uninterrupted
from workers.threads import environment

ANSWER_SECONDS = 5
#: The start of the log line that says that the nodes have passed their checks. `submit` waits for
#: this line.
JOINED = "The cluster has "
TOKEN_ADVICE = (
    "Set RAY_AUTH_TOKEN to the cluster's token, which `ray get-auth-token` prints on its head."
)
_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload this folder.
}
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS = b"\x04"


def host_and_port(address: str) -> tuple[str, int]:
    if "://" in address:
        raise InputError(
            "`mcstudy run` takes --address HOST:PORT of Ray's head, usually port 6379, on one of "
            "the cluster's machines. From anywhere else, use `mcstudy submit STUDY --address "
            "http://HOST:8265 --out RUN`."
        )
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    raise InputError(f"--address {address!r} is not HOST:PORT, such as 10.0.0.5:6379, nor auto.")


@contextmanager
def ray_settings(**more: str | None) -> Iterator[None]:
    """Import Ray with its usage report, automatic connection and automatic upload turned off."""
    with ExitStack() as stack:
        stack.callback(private_names.reread_environment)
        stack.enter_context(environment(_SETTINGS | more))
        import ray  # noqa: F401

        private_names.reread_environment()
        yield


def require_token(address: str) -> None:
    from ray.exceptions import AuthenticationError

    try:
        private_names.check_token()
    except AuthenticationError:
        file = os.environ.get("RAY_AUTH_TOKEN_PATH")
        where = f" in {file}" if file else ""
        raise InputError(f"There is no token{where} for {address}. {TOKEN_ADVICE}") from None


@contextmanager
def joined(address: str, show_output: bool) -> Iterator[None]:
    with ExitStack() as stack:
        if address == "auto":
            with ray_settings():
                address = _discovered()
        check_head_answers(address)
        with ray_settings(
            RAY_py_gcs_connect_timeout_s=str(ANSWER_SECONDS), RAY_nums_py_gcs_reconnect_retry="1"
        ):
            require_token(address)
            head = _inspect(address)
        # A cluster that keeps to loopback cannot be reached at this machine's outward address,
        # which Ray would look up and put in the place of 127.0.0.1.
        loopback = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if _is_loopback(head) else {}
        stack.enter_context(ray_settings(**loopback))
        import ray

        stack.callback(_disconnect)
        # Ray puts the current folder on its workers' import path, where a user's random.py would
        # break them.
        with uninterrupted(), _away_from_here():
            try:
                ray.init(address, log_to_driver=show_output, logging_level=logging.ERROR)
            except ConnectionError as error:
                raise InputError(f"Cannot join {address}: {error.__cause__ or error}") from None
        yield


@contextmanager
def _away_from_here() -> Iterator[None]:
    """Change to another folder for a while, and return to the current one if it still exists.

    Ray may delete a job's folder meanwhile. That is harmless, because the study has been read.
    """
    here = None
    with suppress(FileNotFoundError):
        here = Path.cwd()
    os.chdir(Path(sys.executable).parent)
    try:
        yield
    finally:
        with suppress(FileNotFoundError):
            os.chdir(here or os.curdir)


def check_open_session(address: str) -> None:
    """Check that the Ray session that this process has open is on the cluster at `address`."""
    import ray

    def resolved(address: str) -> tuple[str, int]:
        host, port = host_and_port(address)
        with suppress(OSError):
            host = socket.gethostbyname(host)
        return host, port

    current = ray.get_runtime_context().gcs_address
    (host, port), (open_host, open_port) = resolved(address), resolved(current)
    if port != open_port or not (host == open_host or _is_loopback(host)):
        raise InputError(
            f"This process has a Ray session open on {current}, not on {address}. "
            "Leave out the address, or call ray.shutdown() first."
        )


def _discovered() -> str:

    try:
        return private_names.discovered_address()
    except ConnectionError:
        raise InputError(
            "--address auto found no Ray on this machine. Start one with `ray start`, "
            "or leave out --address to run here."
        ) from None


def check_head_answers(address: str) -> None:
    """Check that a gRPC server, as Ray's head is, answers at `address`.

    Such a server replies to the HTTP/2 greeting with a SETTINGS frame.
    """
    place = host_and_port(address)
    try:
        with socket.create_connection(place, ANSWER_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "").lower() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            answer = connection.recv(9)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"No Ray cluster answers at {address}: {getattr(error, 'strerror', None) or error}. "
            "Check that its head is running, and use the address that `ray start --head` printed."
        ) from None
    if answer[3:4] != _HTTP2_SETTINGS:
        raise _not_a_head(address)


def _inspect(address: str) -> str:
    """Check the token, the versions and that this machine is a node. Gives the head's host."""
    from ray.exceptions import AuthenticationError, RayError

    try:
        versions, nodes = private_names.ask_head(address, ANSWER_SECONDS)
    except AuthenticationError:
        raise InputError(f"The cluster at {address} refused the token. {TOKEN_ADVICE}") from None
    except (RayError, OSError):
        raise _not_a_head(address) from None
    try:
        if versions:
            private_names.check_versions(versions)
    except RuntimeError as error:
        raise InputError(f"{error}Install the cluster's Ray and Python here too.") from None
    if private_names.local_node_ids().isdisjoint(node.id for node in nodes):
        raise InputError(
            f"This machine is not a node of the cluster at {address}. Run the command on its "
            "head, or use `mcstudy submit STUDY --address http://HOST:8265 --out RUN` from here."
        )
    return max(nodes, key=lambda node: node.is_head).address


def _not_a_head(address: str) -> InputError:
    return InputError(
        f"What answers at {address} is not Ray's head, whose port is usually 6379. "
        "The Jobs server's port, usually 8265, is for `mcstudy submit`."
    )


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return False


def _disconnect() -> None:
    with uninterrupted():
        shut_down()


def shut_down(**options: bool) -> bool:
    """Call `ray.shutdown`, and return whether it worked. The results are safe even if it fails."""
    try:
        sys.modules["ray"].shutdown(**options)
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        logging.getLogger("mcstudy").warning(
            f"Ray did not stop cleanly ({problem}). No result is lost."
        )
        return False
    return True
