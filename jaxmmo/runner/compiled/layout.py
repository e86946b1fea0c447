"""How the runs of one call lie over cores and devices."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmmo.base.trees import index_leaves
from jaxmmo.runner.batch import Batch, with_leaves


@dataclasses.dataclass(frozen=True)
class Layout:
    """`each` runs on each device: `together` under `vmap`, or else one after another."""

    devices: tuple[Any, ...]
    each: int = 1
    together: bool = True

    @property
    def width(self) -> int:
        return len(self.devices) * self.each

    @property
    def platform(self) -> str:
        return self.devices[0].platform

    def sharding(self, *axes: str) -> Any:
        if len(self.devices) == 1:
            make = getattr(jax.sharding, "make_single_device_sharding", None)  # Not in JAX 0.10.
            return (make or jax.sharding.SingleDeviceSharding)(self.devices[0])
        return NamedSharding(Mesh(np.array(self.devices), ("run",)), PartitionSpec(*axes))

    def spread(self, fn: Callable[..., Any]) -> Callable[..., Any]:
        """`fn(algorithm, problem, own, shared)` for a stack of runs, each with its `own`."""

        def program(fixed: Any, varied: Any, own: Any, shared: Any) -> Any:
            def one(run: Any) -> Any:
                return fn(*with_leaves(fixed, run[0]), run[1], shared)

            if self.each == 1:  # Without vmap a branch stays a branch, and does not run both sides.
                return index_leaves(one(index_leaves((varied, own), 0)), None)
            return (
                jax.vmap(one)((varied, own)) if self.together else jax.lax.map(one, (varied, own))
            )

        program.__name__ = fn.__name__
        if len(self.devices) == 1:
            return program
        whole, split = PartitionSpec(), PartitionSpec("run")
        return jax.shard_map(  # No device waits for another.
            program,
            mesh=self.sharding().mesh,
            in_specs=(whole, split, split, whole),
            out_specs=split,
            check_vma=False,
        )

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """A short chunk repeats its last run."""
        return rows[np.minimum(np.arange(self.width), len(rows) - 1)]

    def parameters(self, fixed: Any, batch: Batch, rows: np.ndarray) -> tuple[Any, Any]:
        """What the runs share, and what differs. A lone run of a sweep is a plain run."""
        if self.width == 1:
            return with_leaves(fixed, batch.varied_in(rows[0])), {}
        return fixed, batch.varied_in(self.filled(rows))

    def shapes(self, tree: Any, *axes: str) -> Any:
        placed = self.sharding(*axes)
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(
                np.shape(a), jax.numpy.result_type(a), sharding=placed, weak_type=type(a) is float
            ),
            tree,
        )
