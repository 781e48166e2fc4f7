"""A run on S3. All traffic goes through pyarrow's client, so there is one set of settings."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from pyarrow import fs

from estimators.errors import InputError
from results_store.storage import StorageError

T = TypeVar("T")
#: How long a store that has answered before may be away until the run gives up.
PATIENCE_SECONDS = 60.0


class Bucket:
    def __init__(self, location: str) -> None:
        self.location = location.rstrip("/")
        self._root = self.location.removeprefix("s3://")
        bucket, _, prefix = self._root.partition("/")
        if "@" in bucket:
            raise InputError(
                "An s3:// address must not hold keys. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
            )
        if not bucket or not prefix:
            raise InputError(
                f"{location}: name a bucket and a prefix, as in s3://BUCKET/runs/NAME."
            )
        try:
            self._client = _client(bucket)
            found = self._client.get_file_info(bucket).type != fs.FileType.NotFound
        except OSError as error:
            # Keys that are limited to a prefix may not ask about the bucket itself.
            if "ACCESS_DENIED" not in str(error) or not hasattr(self, "_client"):
                raise StorageError(
                    f"Cannot reach {self.location}: {error}\n"
                    "Check AWS_ENDPOINT_URL, AWS_REGION and your keys."
                ) from None
            found = True
        if not found:
            raise InputError(f"{location}: there is no bucket {bucket!r}. Create it first.")

    def list(self, folder: str = "") -> dict[str, int]:
        selector = fs.FileSelector(self._key(folder), allow_not_found=True)
        found = self._patiently(lambda: self._client.get_file_info(selector))
        return {each.base_name: each.size or 0 for each in found if each.base_name[:1] != "."}

    def exists(self, name: str) -> bool:
        found = self._patiently(lambda: self._client.get_file_info(self._key(name)))
        return found.type != fs.FileType.NotFound

    def read(self, name: str, start: int = 0) -> bytes:
        def get() -> bytes:
            with self._client.open_input_file(self._key(name)) as file:
                file.seek(min(start, file.size()))
                return file.read()

        return self._patiently(get)

    def write(self, name: str, content: bytes, *, replace: bool = True) -> None:
        def put() -> None:
            with self._client.open_output_stream(self._key(name), compression=None) as file:
                file.write(content)

        # A put is atomic, so it goes straight to the final key.
        if replace or not self.exists(name):
            self._patiently(put)

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._patiently(lambda: self._client.delete_file(self._key(name)))

    def local_path(self, name: str) -> Path | None:
        return None

    def sweep(self, folder: str) -> None:
        """A put that is cut short leaves no object."""

    def set_aside(self) -> str:
        number = 1
        while Bucket(target := f"{self.location}.old-{number}").list():
            number += 1
        copy = target.removeprefix("s3://")
        self._patiently(
            lambda: fs.copy_files(
                self._root,
                copy,
                source_filesystem=self._client,
                destination_filesystem=self._client,
            )
        )
        self._patiently(lambda: self._client.delete_dir(self._root))
        return target

    def _key(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")

    def _patiently(self, request: Callable[[], T]) -> T:
        give_up, pause = time.monotonic() + PATIENCE_SECONDS, 0.25
        while True:
            try:
                return request()
            except FileNotFoundError:
                raise
            except OSError as error:
                lasting = any(word in str(error) for word in _LASTING)
                if lasting or time.monotonic() > give_up:
                    raise StorageError(f"Cannot use {self.location}: {error}") from None
            time.sleep(pause)
            pause = min(2 * pause, 5.0)


_LASTING = ("ACCESS_DENIED", "INVALID_ACCESS_KEY", "SIGNATURE_DOES_NOT_MATCH", "NO_SUCH_BUCKET")


def _client(bucket: str) -> fs.S3FileSystem:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        connect_timeout=3,
        request_timeout=10,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        # One put for a small file, instead of the three requests of a multipart upload.
        allow_delayed_open=True,
    )
