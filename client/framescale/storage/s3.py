"""Writing an object to S3. s3fs cannot put a condition on a large one, or stop between its parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, islice
from typing import Any

_LEAST_PART_BYTES, _MOST_PARTS, _PARTS_AT_ONCE = 8 << 20, 9000, 4


def part_bytes(size: int) -> int:
    """Return the size of the equal parts in which S3 takes an object of this size."""
    return max(_LEAST_PART_BYTES, size // _MOST_PARTS)


def put_object(
    store: Any,
    bucket: str,
    key: str,
    parts: Iterator[bytes],
    headers: Mapping[str, str] | None = None,
    condition: Mapping[str, str] | None = None,
) -> None:
    """Write an object, which appears only if `condition` holds once all of it has arrived.

    `store` is an `S3FileSystem`. `headers` and `condition` are arguments by botocore's names.
    """

    def call(method: str, **arguments: Any) -> Any:
        return store.call_s3(method, Bucket=bucket, Key=key, **arguments)

    def send(numbered: tuple[int, bytes]) -> dict[str, Any]:
        answer = call("upload_part", UploadId=upload, PartNumber=numbered[0], Body=numbered[1])
        return {"PartNumber": numbered[0], "ETag": answer["ETag"]}

    headers, condition = headers or {}, condition or {}
    first, second = next(parts, b""), next(parts, None)
    if second is None:
        call("put_object", Body=first, **headers, **condition)
        return
    upload = call("create_multipart_upload", **headers)["UploadId"]
    remaining, sent = enumerate(chain([first, second], parts), 1), list[dict[str, Any]]()
    try:
        with ThreadPoolExecutor(_PARTS_AT_ONCE) as pool:
            while batch := list(islice(remaining, _PARTS_AT_ONCE)):
                sent += pool.map(send, batch)
        call("complete_multipart_upload", UploadId=upload, MultipartUpload={"Parts": sent}, **condition)
    except BaseException:
        with suppress(Exception):
            call("abort_multipart_upload", UploadId=upload)
        raise
