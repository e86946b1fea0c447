"""`Problem`: a box, objectives and constraints."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.base.checks import InputError
from jaxmmo.base.module import Module, static
from jaxmmo.problems import arguments
from jaxmmo.problems.black_box import BlackBox
from jaxmmo.problems.function import BuiltIn, Live
from jaxmmo.problems.reference import Reference

Names = Sequence[str] | None
Which = Sequence[str | int] | Sequence[bool] | str | int


class Problem(Module):
    """A function to minimise over a box.

    Args:
        fn: One point (D,) to its objectives (M,), written in JAX. With `data` it is called as
            `fn(x, data)`.
        lower, upper: The box, one number for each variable. Equal bounds fix a variable.
        constraints: Like `fn`, giving values that must all be at most 0.
        data: Any pytree of arrays. New data of the same shapes does not compile again.
        name: Shown in results, tables and plots.
        variables, objectives: Their names.
        maximize: The objectives to maximise, by name, position or a list of booleans.
        integer: The variables that take whole numbers, given in the same way.
    """

    fn: Any = static()
    constraint_fn: Any = static()
    n_obj: int = static()
    n_con: int = static()
    maximize: tuple[bool, ...] = static()
    integer: tuple[bool, ...] = static()
    name: str = static()
    variables: tuple[str, ...] = static()
    objectives: tuple[str, ...] = static()
    reference: Reference | None = static()
    raw_units: bool = static()
    lower: Any
    upper: Any
    data: Any

    def __init__(
        self,
        fn: Any,
        lower: Any,
        upper: Any,
        *,
        constraints: Any = None,
        data: Any = None,
        name: str | None = None,
        variables: Names = None,
        objectives: Names = None,
        maximize: Which = (),
        integer: Which = (),
    ) -> None:
        low, high = arguments.bounds(lower, upper)
        variable_names = arguments.names("variables", variables, len(low), "x")
        whole = arguments.which("integer", integer, variable_names)
        low, high = arguments.representable(low, high, whole, variable_names)
        data, name = arguments.arrays(data), str(name or getattr(fn, "__name__", "problem"))
        if isinstance(fn, BlackBox):
            n_obj, n_con = fn.n_obj, int(fn.constrained)
        else:
            fn = fn if isinstance(fn, BuiltIn) else Live("fn", fn, len(low), data)
            n_obj, n_con = arguments.size("n_obj", fn.shapes(len(low), data).size), 0
            if constraints is not None:
                constraints = Live("constraints", constraints, len(low), data)
                n_con = constraints.shapes(len(low), data).size
            if n_obj < 2:
                raise InputError(f"fn must return at least two objectives; it returned {n_obj}")
        objective_names = arguments.names("objectives", objectives, n_obj, "f")
        if clash := set(variable_names) & set(objective_names):
            raise InputError(f"{clash.pop()!r} names both a variable and an objective")
        vars(self).update(
            fn=fn,
            constraint_fn=constraints,
            n_obj=n_obj,
            n_con=n_con,
            maximize=arguments.which("maximize", maximize, objective_names),
            integer=whole,
            name=name,
            variables=variable_names,
            objectives=objective_names,
            reference=None,
            raw_units=False,
            lower=low,
            upper=high,
            data=data,
        )

    @classmethod
    def black_box(
        cls,
        fn: Callable[..., Any] | None,
        lower: Any,
        upper: Any,
        *,
        n_obj: int,
        constraints: Callable[..., Any] | None = None,
        batch: bool = False,
        executor: Executor | None = None,
        **labels: Any,
    ) -> Self:
        """A problem whose functions are any Python, called once for each point, and never probed.

        Args:
            fn: A NumPy point (D,) to `n_obj` values; or None if you evaluate through `AskTell`.
            batch: The functions take (n, D) and give one row for each point.
            executor: Spreads the points, or parts of a batch, over its workers.
            **labels: `name`, `variables`, `objectives`, `maximize` and `integer`, as above.
        """
        known = ("name", "variables", "objectives", "maximize", "integer")
        checks.keywords("black_box argument", labels, known)
        box = BlackBox(fn, constraints, arguments.size("n_obj", n_obj, 2), bool(batch), executor)
        labels.setdefault("name", getattr(fn, "__name__", "problem"))
        return cls(box, lower, upper, **labels)

    @classmethod
    def from_pymoo(cls, problem: Any, **labels: Any) -> Self:
        """A pymoo problem as a black box, with its inequality constraints."""
        labels.setdefault("name", type(problem).__name__)
        return cls(BlackBox.from_pymoo(problem), problem.xl, problem.xu, **labels)

    @property
    def n_var(self) -> int:
        return np.shape(self.lower)[-1]

    @property
    def is_black_box(self) -> bool:
        return isinstance(self.fn, BlackBox)

    @property
    def calls_back(self) -> bool:
        """Whether a JAX function calls out to Python."""
        own = self.anonymous()
        return any(fn.calls_back for fn in (own.fn, own.constraint_fn) if fn)

    def evaluate(self, x: Float[Any, "*batch var"]) -> Float[Array, "*batch obj"]:
        """The objectives of any batch of points, in the user's own signs."""
        return self._apply(self.fn, x) if not self.is_black_box else self.outcome(x)[0]

    def outcome(self, x: Float[Any, "*batch var"]) -> tuple[Any, Any]:
        """The objectives, and the constraint values or None."""
        if self.is_black_box:
            return self.fn(self._checked(x))
        return self._apply(self.fn, x), self._apply(self.constraint_fn, x) if self.n_con else None

    def _checked(self, x: Any) -> Any:
        x = x if hasattr(x, "shape") else np.asarray(x)
        if x.shape[-1:] != (self.n_var,):
            raise InputError(
                f"x must have shape (..., {self.n_var}) for {self.name}; got {x.shape}"
            )
        return x

    def _apply(self, fn: Any, x: Any) -> Array:
        x = jnp.asarray(self._checked(x), float)
        data = jax.tree.map(jnp.asarray, arguments.arrays(self.data))
        rows = fn.now(self.n_var, data).rows(x.reshape(-1, self.n_var), data)
        return rows.reshape(*x.shape[:-1], rows.shape[-1])

    def _known(self) -> Reference:
        if self.reference is None:
            raise InputError(f"the Pareto set of {self.name} is not known: it is not built in")
        return self.reference

    def pareto_set(self, n: int = 10_000) -> Float[np.ndarray, "n var"]:
        """About n points, an equal share on each subset, local ones included."""
        return np.concatenate(self.pareto_subsets(n))

    def pareto_subsets(self, n: int = 10_000) -> list[np.ndarray]:
        """`pareto_set(n)`, one array for each subset."""
        return self._known().sample(checks.whole("n", n))

    def pareto_front(self, n: int = 10_000) -> Float[np.ndarray, "n obj"]:
        """The objectives of `pareto_set(n)`."""
        return np.asarray(_evaluate(self.anonymous(), self.pareto_set(n)))

    @property
    def local_subsets(self) -> tuple[bool, ...]:
        """For each subset, whether it is local."""
        return tuple(subset.local for subset in self._known().subsets)

    def anonymous(self) -> Self:
        """As a compiled run sees it: its functions as they are now, and no names."""
        plain = self.unchecked(name="", variables=(), objectives=(), reference=None)
        if self.is_black_box:
            return plain.unchecked(fn=BlackBox(None, None, self.n_obj))
        data = arguments.arrays(self.data)
        fn, constraints = (f and f.now(self.n_var, data) for f in (self.fn, self.constraint_fn))
        return plain.unchecked(fn=fn, constraint_fn=constraints, data=data)

    def replace(self, *, data: Any = None, name: str | None = None) -> Self:  # type: ignore[override]
        """A copy with new data or a new name."""
        if data is None:
            return self.unchecked(name=name or self.name)
        if self.data is None or self.reference is not None:
            raise InputError(f"{self.name} was not built with data=, so it has none to replace")
        return self.unchecked(data=arguments.arrays(data), name=name or self.name)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"


_evaluate = jax.jit(Problem.evaluate)
