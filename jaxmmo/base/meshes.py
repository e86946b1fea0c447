"""Finds the devices over which a user's function spreads its work.

A function may use `shard_map`, `pmap` or sharding constraints, or read arrays that are sharded. All
the arrays of a program that contains it must then be on the same mesh of devices.
"""

from collections.abc import Iterable
from typing import Any

import jax
from jax.extend import core
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmmo.base import jaxprs
from jaxmmo.base.errors import InputError


def _mesh_of(value: Any) -> Mesh | None:
    """The mesh of an array or a sharding, or the value itself if it is a mesh."""
    if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
        value = value.sharding if len(value.sharding.device_set) > 1 else None
    if isinstance(value, NamedSharding):
        value = value.mesh
    return value if isinstance(value, Mesh) and not value.empty else None


def common(found: Iterable[Mesh | None]) -> Mesh | None:
    """The first of some meshes, or None if there is none. They must have the same devices."""
    meshes = [mesh for mesh in found if mesh is not None]
    orders = {tuple(device.id for device in mesh.devices.flat) for mesh in meshes}
    if len(orders) > 1:
        raise InputError(
            "the problem's functions and data are sharded over different devices, "
            f"{' and '.join(map(str, sorted(orders)))}: use one mesh for all of them"
        )
    return meshes[0] if meshes else None


def of_arrays(tree: Any) -> Mesh | None:
    """The mesh of the arrays in a pytree that are on several devices."""
    return common(map(_mesh_of, jax.tree.leaves(tree)))


def of_jaxpr(jaxpr: core.ClosedJaxpr) -> Mesh | None:
    """The mesh that the operations of a jaxpr name, or that its constants are on."""
    parameters = (value for eqn in jaxprs.equations(jaxpr) for value in eqn.params.values())
    items = (item for value in parameters for item in (value if type(value) is tuple else (value,)))
    return common(map(_mesh_of, (*items, *jaxprs.constants(jaxpr))))


def of_context() -> Mesh | None:
    """The mesh that the user has chosen with `jax.set_mesh`. It must not be called inside `jit`."""
    return _mesh_of(jax.sharding.get_mesh())


def is_split(array_type: Any) -> bool:
    """Whether an array's type says that it is split, as it does if the mesh's axes are explicit."""
    return any(array_type.sharding.spec)


def replicated(array: jax.Array, mesh: Mesh | None) -> jax.Array:
    """The array with a whole copy on each device, so that no sharding spreads through it.

    With no mesh, it uses that of the array's type or of `jax.set_mesh`.
    """
    array_type = jax.typeof(array)
    known = mesh, array_type.sharding.mesh, jax.sharding.get_abstract_mesh()
    used = next((m for m in known if m is not None and not m.empty), None)
    if used is None:
        return array
    whole = NamedSharding(used, PartitionSpec())
    if is_split(array_type):
        array = jax.sharding.reshard(array, whole)
    if jax.sharding.AxisType.Auto in used.axis_types:
        return jax.lax.with_sharding_constraint(array, whole)
    # A type names no devices. This tells them to a `jit` whose own arguments are not on the mesh.
    return jax.shard_map(lambda a: a, mesh=used, in_specs=whole.spec, out_specs=whole.spec)(array)
