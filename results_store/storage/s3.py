"""A run on S3. All traffic goes through pyarrow's client, so there is one set of settings."""

import configparser
import logging
import os
import random
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar
from urllib import request as urllib_request
from urllib.parse import unquote, urlsplit

from pyarrow import fs

from estimators.errors import InputError
from results_store.storage.protocol import PATIENCE_SECONDS, Entry, NoAnswer, StorageError

T = TypeVar("T")
_FIRST_PATIENCE_SECONDS = 2.0
_Right = Literal["list", "read", "write", "delete"]
#: Errors that say "access denied". They may be temporary, since pyarrow also reports a failed
#: look-up of the access keys in this way.
_REFUSED = re.compile(r"ACCESS_DENIED|HTTP status 403")
#: Permanent errors, which are not retried.
_LASTING = re.compile(
    r"INVALID_ACCESS_KEY|SIGNATURE_DOES_NOT_MATCH|NO_SUCH_BUCKET|configured region"
    r"|HTTP status 40[015]|curlCode: (3|60|77)\b"
)
#: Files in these folders never change, since each file's name includes its size and checksum.
_IMMUTABLE = ("replicates/", "failures/", "spare/")
_ADVICE = "Check AWS_ENDPOINT_URL, AWS_REGION and the keys, or AWS_PROFILE."


def bucket_of(location: str) -> str:
    bucket, _, prefix = location.removeprefix("s3://").rstrip("/").partition("/")
    # The message does not quote the address, which may contain access keys.
    if "@" in bucket or ":" in bucket or "?" in location:
        raise InputError(
            "Write an address as s3://BUCKET/PREFIX, with no keys, host or options in it. Those go "
            "in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL."
        )
    if not re.fullmatch(r"[\w.-]+", bucket, re.ASCII) or {"", ".", ".."} & {*prefix.split("/")}:
        raise InputError(f"{location}: name a bucket and a prefix, as in s3://BUCKET/runs/NAME.")
    return bucket


class Bucket:
    def __init__(self, location: str) -> None:
        bucket = bucket_of(location)
        self.location = location.rstrip("/")
        self._root = self.location.removeprefix("s3://")
        self._has_answered = False
        self._away_since: float | None = None
        #: The kinds of request that have succeeded so far with these access keys.
        self._rights: set[_Right | None] = set()
        self._client = self._retrying(lambda: _client(bucket))
        if not self._retrying(lambda: self._has(bucket)):
            raise InputError(f"{location}: there is no bucket {bucket!r}. Create it first.")
        self._has_answered = True

    def list(self, folder: str = "") -> dict[str, Entry]:
        selector = fs.FileSelector(self._key(folder), allow_not_found=True)
        found = self._retrying(lambda: self._client.get_file_info(selector), "list")
        return {
            each.base_name: Entry(each.size or 0, each.mtime_ns or 0)
            for each in found
            if each.base_name[:1] != "."
        }

    def exists(self, name: str) -> bool:
        found = self._retrying(lambda: self._client.get_file_info(self._key(name)), "read")
        return found.type != fs.FileType.NotFound

    def read(self, name: str, start: int = 0) -> bytes:
        def get() -> bytes:
            while True:
                with self._client.open_input_file(self._key(name)) as file:
                    size = file.size()
                    file.seek(min(start, size))
                    content = file.read()
                # pyarrow asks for the size and then reads that many bytes. If the file is replaced
                # between the two requests, the content is cut short. So check the size again.
                if name.startswith(_IMMUTABLE) or self._size(name) == size:
                    return content

        return self._retrying(get, "read")

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        def put() -> None:
            with self._client.open_output_stream(self._key(name), compression=None) as file:
                file.write(content)

        # A put is atomic, so it goes straight to the final key.
        if replace or not self.exists(name):
            self._retrying(put, "write")

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._retrying(lambda: self._client.delete_file(self._key(name)), "delete")

    def local_path(self, name: str) -> Path | None:
        return None

    def sweep(self, folder: str) -> None:
        """Nothing to do: on S3, an interrupted write leaves no object behind."""

    def set_aside(self) -> str:
        """S3 cannot rename, so copy every object first and then delete the originals."""
        try:
            return self._move()
        except StorageError as error:
            if not _REFUSED.search(str(error)):
                raise
            raise StorageError(
                f"{str(error).removesuffix(_ADVICE)}--restart needs the rights to list and write "
                f"under {self.location}.old-1 (or the next free number), and to delete under "
                f"{self.location}."
            ) from None

    def _move(self) -> str:
        number = 1
        while Bucket(target := f"{self.location}.old-{number}").list():
            number += 1
        # Delete the heartbeats first. If a driver is still running, its workers then stop writing.
        for name in self.list("drivers"):
            self.delete(f"drivers/{name}")
        everything = fs.FileSelector(self._root, recursive=True)
        found = self._retrying(lambda: self._client.get_file_info(everything), "list")

        def copy(path: str) -> None:
            new = target.removeprefix("s3://") + path.removeprefix(self._root)
            self._retrying(lambda: self._client.copy_file(path, new), "write")

        with ThreadPoolExecutor(16) as pool:
            [*pool.map(copy, [each.path for each in found if each.is_file])]
        # Objects are deleted in order of name, so study.json is among the last. A half-deleted run
        # is then still recognised as a run.
        self._retrying(lambda: self._client.delete_dir_contents(self._root), "delete")
        return target

    def _key(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")

    def _size(self, name: str) -> int | None:
        return self._client.get_file_info(self._key(name)).size

    def _has(self, bucket: str) -> bool:
        try:
            return self._client.get_file_info(bucket).type != fs.FileType.NotFound
        except OSError as error:
            # Access keys that are limited to a prefix are not allowed to ask about the bucket.
            # Assume that it exists.
            if "ACCESS_DENIED" in str(error):
                return True
            raise

    def _retrying(self, request: Callable[[], T], right: _Right | None = None) -> T:
        """Send a request, and retry after temporary errors.

        The time limit counts from the first failure of any request. So once a run has given up, the
        requests that clean up after it do not wait again.
        """
        pause = 0.1
        while True:
            began = time.monotonic()
            try:
                answer = request()
            except FileNotFoundError:
                self._away_since = None
                raise
            except OSError as error:
                self._give_up_or_go_on(error, began, right)
            else:
                self._away_since = None
                self._rights.add(right)
                return answer
            # Wait for a random time, so that thousands of workers do not retry at the same moment.
            time.sleep(pause * _jitter.uniform(0.5, 1.5))
            pause = min(2 * pause, 4.0)

    def _give_up_or_go_on(self, error: OSError, began: float, right: _Right | None) -> None:
        problem = f"Cannot use {self.location}: {str(error).rstrip('. ')}."
        if _LASTING.search(problem):
            raise StorageError(f"{problem} {_ADVICE}") from None
        is_news = self._away_since is None
        since = self._away_since = self._away_since or began
        # Give up quickly if storage has never answered, or if it refuses a kind of request that it
        # has never allowed (for example, a write with read-only keys).
        if not self._has_answered or (_REFUSED.search(problem) and right not in self._rights):
            if time.monotonic() - since > _FIRST_PATIENCE_SECONDS:
                raise NoAnswer(f"{problem} {_ADVICE}") from None
        elif time.monotonic() - since > PATIENCE_SECONDS:
            raise StorageError(problem) from None
        elif is_news:
            logging.getLogger("mcstudy").info(f"{self.location} does not answer. Trying again")


_jitter = random.SystemRandom()


def _client(bucket: str) -> fs.S3FileSystem:
    """Make the S3 client, with the endpoint and region that the AWS tools would use.

    pyarrow finds the access keys by itself, but not these two settings.
    """
    profile = _profile()

    def setting(key: str, *variables: str) -> str | None:
        return next(filter(None, [*map(os.environ.get, variables), profile.get(key)]), None)

    endpoint = setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = setting("region", "AWS_REGION", "AWS_DEFAULT_REGION")
    region = region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket))
    return fs.S3FileSystem(
        endpoint_override=endpoint and endpoint.rstrip("/"),
        region=region,
        proxy_options=_proxy(endpoint or f"https://{bucket}.s3.{region}.amazonaws.com"),
        tls_ca_file_path=setting("ca_bundle", "AWS_CA_BUNDLE"),
        connect_timeout=3,
        request_timeout=10,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        # One put for a small file, instead of the three requests of a multipart upload.
        allow_delayed_open=True,
    )


def _proxy(endpoint: str) -> dict[str, str | int] | None:
    """The proxy for this endpoint, from HTTP_PROXY, HTTPS_PROXY and NO_PROXY.

    pyarrow does not read those variables by itself.
    """
    place = urlsplit(endpoint if "://" in endpoint else f"https://{endpoint}")
    proxies = urllib_request.getproxies_environment()
    proxy = proxies.get(place.scheme)
    if not proxy or urllib_request.proxy_bypass(place.netloc):
        return None
    with suppress(ValueError):
        parts = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
        if parts.hostname and parts.scheme in ("http", "https"):
            return {
                "scheme": parts.scheme,
                "host": parts.hostname,
                "port": parts.port or (443 if parts.scheme == "https" else 80),
                "username": unquote(parts.username or ""),
                "password": unquote(parts.password or ""),
            }
    # The message does not quote the value, which may contain a password.
    raise InputError(
        f"{place.scheme.upper()}_PROXY must look like http://HOST:PORT for a run on S3. "
        f"To use no proxy for it, add {place.hostname} to NO_PROXY."
    )


def _profile() -> dict[str, str]:
    """The chosen profile of the AWS tools' configuration file."""
    path = Path(os.environ.get("AWS_CONFIG_FILE") or "~/.aws/config").expanduser()
    name = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    config = configparser.RawConfigParser()
    try:
        config.read(path, "utf-8")
    except (configparser.Error, UnicodeError):
        # The parser's own message would quote a line, which may hold a key.
        raise InputError(f"{path} is not a valid AWS configuration file. Mend it.") from None
    sections = [each for each in (name, f"profile {name}") if config.has_section(each)]
    profile = {key: value for each in sections for key, value in config[each].items()}
    # The profile may name a `services` section, where an endpoint for S3 is indented under "s3 =".
    nested = config.get(f"services {profile.get('services')}", "s3", fallback="")
    if found := re.search(r"^endpoint_url\s*=\s*(\S+)", nested, re.MULTILINE):
        profile["endpoint_url"] = found[1]
    return profile
