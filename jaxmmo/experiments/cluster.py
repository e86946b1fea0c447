"""Calls functions on the workers of a Dask cluster, for studies, sweeps and tuning."""

import contextlib
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax

from jaxmmo.base.errors import InputError
from jaxmmo.base.task import describe_error
from jaxmmo.experiments.user_code import USER_FOLDERS

_NUMERIC_SETTINGS = (
    *("enable_x64", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"),
    "numpy_dtype_promotion",
)
"""JAX's settings that change results. A cluster's workers take them from the caller."""


class Call(NamedTuple):
    """A function and its arguments. Calls with the same `key` are made once, whoever sends them."""

    fn: Callable[..., Any]
    arguments: tuple[Any, ...]
    key: str | None = None


class Cluster:
    """A connection to a Dask scheduler. Close it after use."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "a scheduler needs Dask: install jaxmmo with its `cluster` extra"
            ) from None
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None

    def close(self) -> None:
        self._client.close()

    @property
    def worker_count(self) -> int:
        """The number of workers at this moment, or 1 while there are none yet."""
        return max(len(self._client.nthreads()), 1)

    def outcomes(self, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """Sends the calls, and yields each one's index with its value or exception as it arrives.

        Values come back over the network, and Dask makes a lost worker's calls again.
        """
        import cloudpickle
        import distributed

        numeric = {name: jax.config.values[f"jax_{name}"] for name in _NUMERIC_SETTINGS}
        sent, unsent = {}, []
        for i, (fn, arguments, key) in enumerate(calls):
            try:
                pickled = cloudpickle.dumps((fn, arguments, numeric))
            except Exception as error:
                message = f"it cannot be sent to the cluster ({describe_error(error)})"
                unsent.append((i, InputError(message)))
            else:
                name = f"jaxmmo-{key or uuid.uuid4().hex}"
                sent[self._client.submit(_call, pickled, sorted(USER_FOLDERS), key=name)] = i
        yield from unsent
        for future in distributed.as_completed(list(sent), loop=self._client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield sent.pop(future), outcome


def _call(pickled: bytes, folders: list[str]) -> Any:
    """Makes one call, on a worker."""
    import cloudpickle

    # A user's function may import a module when it is called. That works if this worker has the
    # same files as the caller.
    sys.path += [folder for folder in folders if folder not in sys.path]
    fn, arguments, numeric = cloudpickle.loads(pickled)
    with contextlib.ExitStack() as stack:
        for name, value in numeric.items():
            stack.enter_context(getattr(jax, name)(value))
        return fn(*arguments)
