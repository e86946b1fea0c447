"""`Problem`: a box, objectives and constraints."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module, static
from jaxmmo.problems import arguments, evaluation, pymoo, views
from jaxmmo.problems.black_box import BlackBox
from jaxmmo.problems.encoding import Encoding
from jaxmmo.problems.function import BuiltInFunction, UserFunction, as_parts
from jaxmmo.problems.reference import Reference
from jaxmmo.problems.space import Axes, Space
from jaxmmo.problems.variables import Variable

Names = Sequence[str] | None
Which = Sequence[str | int] | Sequence[bool] | str | int


class Problem(Module):
    """A function to minimise over a box, or over named variables.

    Args:
        fn: One point (D,) to its objectives (M,) or an `Outcome`, written in JAX. With `data` it
            is called as `fn(x, data)`.
        lower, upper: The box, one number for each variable. Equal bounds fix a variable.
        space: In place of the box, a dict of `Real`, `Integer` and `Choice`. Functions then get a
            dict, in which a choice is its value if all options are numbers, and else its index.
        constraints: Like `fn`, giving values that must all be at most 0.
        equalities: Like `fn`, giving values that must all be within `tolerance` of 0.
        tolerance: One number, or one for each equality.
        data: Any pytree of arrays. New data of the same shapes does not compile again.
        name: Shown in results, tables and plots.
        variables, objectives: Their names.
        maximize: The objectives to maximise, by name, position or a list of booleans.
        integer: The variables that take whole numbers, given in the same way.
    """

    fn: Any = static()
    constraint_fn: Any = static()
    equality_fn: Any = static()
    space: Space | None = static()
    n_obj: int = static()
    n_con: int = static()
    maximize: tuple[bool, ...] = static()
    integer: tuple[bool, ...] = static()
    one_hot: tuple[tuple[int, int], ...] = static()
    name: str = static()
    variables: tuple[str, ...] = static()
    objectives: tuple[str, ...] = static()
    reference: Reference | None = static()
    raw_units: bool = static()
    lower: Any
    upper: Any
    data: Any
    tolerance: Any
    """None for a JAX problem that has no equalities."""

    def __init__(
        self,
        fn: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        space: Mapping[str, Variable] | None = None,
        constraints: Any = None,
        equalities: Any = None,
        tolerance: Any = evaluation.DEFAULT_TOLERANCE,
        data: Any = None,
        name: str | None = None,
        variables: Names = None,
        objectives: Names = None,
        maximize: Which = (),
        integer: Which = (),
    ) -> None:
        own = vars(self)
        own.update(_variables(lower, upper, space, variables, integer), one_hot=())
        own.update(data=arguments.arrays(data), tolerance=arguments.tolerance(tolerance))
        own.update(name=str(name or getattr(fn, "__name__", "problem")))
        own.update(reference=None, raw_units=False, constraint_fn=None, equality_fn=None)
        if isinstance(fn, BlackBox):
            own.update(fn=fn, n_obj=fn.n_obj, n_con=int(fn.constrained))
        else:
            own.update(self._traced(fn, constraints, equalities))
        own["objectives"] = arguments.names("objectives", objectives, self.n_obj, "f")
        own["maximize"] = arguments.which("maximize", maximize, self.objectives)
        if clash := set(self.variables) & set(self.objectives):
            raise InputError(f"{clash.pop()!r} names both a variable and an objective")

    def _traced(self, fn: Any, constraints: Any, equalities: Any) -> dict[str, Any]:
        if self.space:
            arguments.check_held(self.lower, self.upper, self.space.logged, self.variables)
            for i, choice in self.space.choices():
                choice.check_held(self.variables[i])

        def live(what: str, given: Any) -> Any:
            return UserFunction(what, given, self.n_var, self.data, self.space)

        def size(shape: Any) -> int:
            return 0 if shape is None else shape.size

        fn = fn if isinstance(fn, BuiltInFunction) else live("fn", fn)
        parts, found = as_parts(fn.shapes(self.n_var, self.data)), {"fn": fn}
        counts = {key: size(parts.get(key)) for key in "fgh"}
        for key, field, what, given in (
            ("g", "constraint_fn", "constraints", constraints),
            ("h", "equality_fn", "equalities", equalities),
        ):
            if given is not None:
                found[field] = live(what, given)
                counts[key] += found[field].shapes(self.n_var, self.data).size
        if counts["h"] and np.shape(self.tolerance) not in ((), (counts["h"],)):
            raise InputError(
                f"tolerance has {np.size(self.tolerance)} values for {counts['h']} equalities"
            )
        return found | {
            "n_obj": arguments.size("n_obj", counts["f"]),
            "n_con": counts["g"] + counts["h"],
            "tolerance": self.tolerance if counts["h"] else None,
        }

    @classmethod
    def black_box(
        cls,
        fn: Callable[..., Any] | None,
        lower: Any = None,
        upper: Any = None,
        *,
        n_obj: int,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        batch: bool = False,
        executor: Any = None,
        workers: int | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        noisy: bool = False,
        precheck: bool = False,
        repeatable: bool | None = None,
        **labels: Any,
    ) -> Self:
        """A problem whose functions are any Python, called once for each point, and never probed.

        Args:
            fn: A NumPy point (D,), or a dict with `space`, to `n_obj` values or an `Outcome`. NaN
                or None is a failed point. `fn` is None if you evaluate through `AskTell`.
            batch: The functions take (n, D), or a dict of arrays, and give a row for each point.
            executor: A `concurrent.futures` executor, `multiprocessing.Pool` or Dask `Client`.
            workers: In place of that, a number of processes to start for the run.
            timeout: The seconds after which a call is ended, with every process that it started.
            on_error: "raise"; or "skip", to log an exception, timeout or crash as a failed point.
            noisy: Evaluate a point again when it comes up again.
            precheck: The separate `constraints` and `equalities` are cheap: call them first, and
                skip `fn`, at no cost to the budget, where they fail.
            repeatable: Wait for each whole generation, so that the seed decides the run. The
                default is to wait, except with `workers`, which are kept busy instead.
            **labels: `space`, `tolerance`, `name`, `variables`, `objectives`, `maximize` and
                `integer`, as above.
        """
        known = "space", "tolerance", "name", "variables", "objectives", "maximize", "integer"
        options = [field.name for field in dataclasses.fields(BlackBox)][2:-1]
        checks.keywords("black_box argument", labels, [*known, *options])
        box = BlackBox(
            *(fn, arguments.size("n_obj", n_obj), constraints, equalities, bool(batch), executor),
            *(workers, timeout, on_error, bool(noisy), bool(precheck), repeatable),
        )
        labels.setdefault("name", getattr(fn, "__name__", "problem"))
        return cls(box, lower, upper, **labels)

    @classmethod
    def from_pymoo(cls, problem: Any, **labels: Any) -> Self:
        """A pymoo problem as a black box, with its kinds of variable and of constraint.

        It takes the further arguments of `black_box`, such as `workers`.
        """
        found = cls.black_box(**pymoo.as_black_box(problem) | labels)
        joint = bool(problem.n_ieq_constr or problem.n_eq_constr)
        return found.unchecked(fn=dataclasses.replace(found.fn, joint=joint), n_con=1)

    @property
    def n_var(self) -> int:
        return np.shape(self.lower)[-1]

    @property
    def is_black_box(self) -> bool:
        return isinstance(self.fn, BlackBox)

    @property
    def encoding(self) -> Encoding:
        """The conversions between `x` and the axes that an algorithm searches, for the runner."""
        return Encoding(self.space, Axes(self.lower, self.upper, self.integer, self.one_hot))

    def design(self, x: Float[Any, "*batch var"]) -> dict[str, Any]:
        """A row of a result's `x` as your own values, by name."""
        x = evaluation.checked_points(self, x)
        x = np.asarray(self.encoding.from_device(x) if isinstance(x, jax.Array) else x, float)
        if self.space:
            return self.space.design(x)
        columns = zip(self.variables, self.integer, np.moveaxis(x, -1, 0), strict=True)
        return {name: (v.astype(int) if whole else v)[()] for name, whole, v in columns}

    def evaluate(self, x: Float[Any, "*batch var"]) -> Float[Array, "*batch obj"]:
        """The objectives of any batch of points, or of designs as dicts, in the user's signs."""
        return evaluation.objectives(self, x)

    def outcome(self, x: Float[Any, "*batch var"]) -> tuple[Any, Any]:
        """The objectives, and the constraint values or None. An equality is |h| less tolerance."""
        parts = evaluation.all_outputs(self, x)
        xp = np if self.is_black_box else jnp
        limits = [parts["g"]] if "g" in parts else []
        limits += [xp.abs(parts["h"]) - self.tolerance] if "h" in parts else []
        return parts["f"], xp.concatenate(limits, -1) if limits else None

    @property
    def has_pareto_set(self) -> bool:
        return bool(self.reference and self.reference.subsets)

    @property
    def has_pareto_front(self) -> bool:
        return bool(self.reference and (self.reference.subsets or self.reference.front))

    def _known(self, what: str = "set") -> Reference:
        known = self.has_pareto_front if what == "front" else self.has_pareto_set
        if self.reference is None or not known:
            why = "" if self.reference else ": it is not built in"
            raise InputError(f"the Pareto {what} of {self.name} is not known{why}")
        return self.reference

    def pareto_set(self, n: int = 10_000) -> Float[np.ndarray, "n var"]:
        """About n points, an equal share on each subset, local ones included."""
        return np.concatenate(self.pareto_subsets(n))

    def pareto_subsets(self, n: int = 10_000) -> list[np.ndarray]:
        """`pareto_set(n)`, one array for each subset."""
        return self._known().sample(checks.whole("n", n))

    def pareto_front(self, n: int = 10_000) -> Float[np.ndarray, "n obj"]:
        """The objectives of `pareto_set(n)`; or about n points, where only the front is known."""
        if front := self._known("front").front:
            return front(checks.whole("n", n))
        return np.asarray(
            evaluation.compiled_objectives(views.for_compilation(self), self.pareto_set(n))
        )

    @property
    def local_subsets(self) -> tuple[bool, ...]:
        """For each subset, whether it is local."""
        return tuple(subset.local for subset in self._known().subsets)

    def replace(self, *, data: Any = None, name: str | None = None) -> Self:  # type: ignore[override]
        """A copy with new data or a new name."""
        if data is None:
            return self.unchecked(name=name or self.name)
        if self.data is None or self.reference is not None:
            raise InputError(f"{self.name} was not built with data=, so it has none to replace")
        return self.unchecked(data=arguments.arrays(data), name=name or self.name)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"


def _variables(lower: Any, upper: Any, given: Any, names: Names, integer: Which) -> dict[str, Any]:
    if given is None:
        if isinstance(lower, Mapping) or lower is None or upper is None:
            raise InputError("give lower and upper, or named variables as space={...}")
        low, high = arguments.bounds(lower, upper)
        names = arguments.names("variables", names, len(low), "x")
        whole = arguments.which("integer", integer, names)
        space, (low, high) = None, arguments.representable(low, high, whole, names)
    elif lower is not None or upper is not None or names is not None or np.size(integer):
        raise InputError(
            "space says all about the variables: leave out lower, upper, variables and integer"
        )
    else:
        space = Space(given)
        low, high, whole = space.lower, space.upper, tuple((~space.real).tolist())
        names = arguments.names("the variables", space.names, len(low), "x")
        space.axes  # noqa: B018  What the precision cannot resolve is said now.
    return {"space": space, "lower": low, "upper": high, "integer": whole, "variables": names}
