"""Ray's Jobs client, with a limit on every wait and our own words for what goes wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from estimators.errors import InputError
from orchestrator.execution.ray.cluster import (
    ANSWER_SECONDS,
    TOKEN_ADVICE,
    ray_settings,
    require_token,
)


def server_url(address: str) -> str:
    url = (address if "://" in address else f"http://{address}").rstrip("/")
    with suppress(ValueError):
        parts = urlsplit(url)
        usable = parts.hostname and parts.port != 0 and not (parts.username or parts.query)
        if usable and parts.scheme in ("http", "https") and address != "auto":
            return url
    raise InputError(
        "Give --address the URL of Ray's Jobs server, such as http://127.0.0.1:8265. "
        "The token goes in RAY_AUTH_TOKEN."
    )


@contextmanager
def jobs_client(address: str) -> Iterator[Any]:
    url = server_url(address)
    if not all(find_spec(name) for name in ("aiohttp", "requests")):
        raise InputError("Ray Jobs need the extra `cluster`: pip install 'mcstudy[cluster]'")
    # Either variable would take the place of the address that was given.
    with ray_settings(RAY_ADDRESS=None, RAY_API_SERVER_ADDRESS=None):
        import requests  # type: ignore[import-untyped, unused-ignore]
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        class Client(JobSubmissionClient):  # type: ignore[misc]
            def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
                # A new job or a large upload may keep a healthy server busy for a while.
                patience = ANSWER_SECONDS if endpoint == "/api/version" else 120
                return super()._do_request(method, endpoint, timeout=patience, **options)

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.WARNING)
        require_token(url)
        try:
            try:
                client = Client(url)
            except (RuntimeError, KeyError, TypeError, requests.JSONDecodeError):
                raise InputError(f"What answers at {url} is not Ray's Jobs server.") from None
            yield client
        except AuthenticationError:
            raise InputError(f"The cluster at {url} refused the token. {TOKEN_ADVICE}") from None
        except BrokenPipeError:
            raise
        except (ConnectionError, requests.RequestException) as error:
            tls = isinstance(error.__context__, requests.exceptions.SSLError)
            raise InputError(
                f"No secure connection to {url} could be made: {error.__context__}"
                if tls
                else f"No Jobs server answers at {url}. It runs on the cluster's head, usually on "
                "port 8265, if Ray has the extra `cluster` there. Is a tunnel to it open?"
            ) from None
        except RuntimeError as error:
            if not str(error).startswith("Request failed"):
                raise
            raise InputError(f"{url} refused: {str(error).strip().splitlines()[-1]}") from None
