"""How the runs of one call of a compiled program are spread over devices."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import meshes
from jaxmmo.base.trees import index_leaves
from jaxmmo.problems import Problem
from jaxmmo.runner.batch import Batch, with_leaves


@dataclasses.dataclass(frozen=True)
class Layout:
    """The devices that one call uses, and the runs that each of them takes.

    Attributes:
        devices: The devices, all of one platform.
        runs_per_device: The number of runs on each device.
        is_vectorized: Whether a device's runs go together under `vmap`, or one after another.
        shared_mesh: The mesh of a problem that spreads each evaluation over devices by itself. All
            of them then work on the same runs, and `devices` has only the first.
    """

    devices: tuple[jax.Device, ...]
    runs_per_device: int = 1
    is_vectorized: bool = True
    shared_mesh: Mesh | None = None

    @property
    def width(self) -> int:
        """The number of runs in one call."""
        return len(self.devices) * self.runs_per_device

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("run",))

    def sharding(self, *axes: str) -> Sharding:
        """With "run", it splits the leading axis over the devices. Otherwise each gets a copy."""
        if self.shared_mesh is not None:
            return NamedSharding(self.shared_mesh, PartitionSpec())
        if len(self.devices) == 1:
            make = getattr(jax.sharding, "make_single_device_sharding", None)  # Not in JAX 0.10.
            return (make or jax.sharding.SingleDeviceSharding)(self.devices[0])
        return NamedSharding(self._mesh(), PartitionSpec(*axes))

    def own_sharding(self, leaf: Any) -> Sharding | None:
        """The sharding of an array that the user has spread over the shared mesh, which is kept."""
        is_spread = self.shared_mesh is not None and meshes.of_arrays(leaf) is not None
        return leaf.sharding if is_spread and isinstance(leaf, jax.Array) else None

    def placed(self, batch: Batch) -> tuple[Algorithm, Problem]:
        """The batch's algorithm and problem, on the devices."""
        if self.shared_mesh is None:
            return batch.fixed_on_devices(self.sharding())
        return jax.tree.map(
            lambda leaf: jax.device_put(leaf, self.own_sharding(leaf) or self.sharding()),
            batch.fixed,
        )

    def batched(self, fn: Callable[..., Any]) -> Callable[..., Any]:
        """Turns `fn(algorithm, problem, per_run, shared)` for one run into a function of many.

        The new function takes `(fixed, varied, per_run, shared)`. The first two come from
        `parameters`. `varied`, `per_run` and the output have a leading axis of `width` runs.
        """

        def program(fixed: Any, varied: Any, per_run: Any, shared: Any) -> Any:
            def one_run(arguments: tuple[Any, Any]) -> Any:
                varied_leaves, argument = arguments
                return fn(*with_leaves(fixed, varied_leaves), argument, shared)

            if (
                self.runs_per_device == 1
            ):  # Without vmap a branch stays a branch, and does not run both sides.
                return index_leaves(one_run(index_leaves((varied, per_run), 0)), None)
            if self.is_vectorized:
                return jax.vmap(one_run)((varied, per_run))
            return jax.lax.map(one_run, (varied, per_run))

        program.__name__ = fn.__name__
        if len(self.devices) == 1:
            return program
        replicated, split = PartitionSpec(), PartitionSpec("run")
        return jax.shard_map(  # Under `shard_map`, no device waits for another.
            program,
            mesh=self._mesh(),
            in_specs=(replicated, split, split, replicated),
            out_specs=split,
            check_vma=False,
        )

    def padded(self, rows: np.ndarray) -> np.ndarray:
        """The runs of a chunk, with the last one repeated until there are `width` of them."""
        return rows[np.minimum(np.arange(self.width), len(rows) - 1)]

    def parameters(
        self, fixed: tuple[Algorithm, Problem], batch: Batch, rows: np.ndarray
    ) -> tuple[tuple[Algorithm, Problem], dict[int, np.ndarray]]:
        """The algorithm and problem that these runs share, and the leaves that differ by run.

        With one run to a call, its leaves are put into the first. A sweep then uses the same
        program as a plain run.
        """
        if self.width == 1:
            return with_leaves(fixed, batch.varied_in(rows[0])), {}
        return fixed, batch.leaves_by_run(self.padded(rows))

    def shapes(self, tree: Any, *axes: str) -> Any:
        """The tree's shapes and dtypes, with `sharding(*axes)`, to trace a program with."""
        common = self.sharding(*axes)

        def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
            sharding = self.own_sharding(leaf) or common
            dtype, is_weak = jax.numpy.result_type(leaf), type(leaf) is float
            return jax.ShapeDtypeStruct(np.shape(leaf), dtype, sharding=sharding, weak_type=is_weak)

        return jax.tree.map(shape_of, tree)
