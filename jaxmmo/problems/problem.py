"""`Problem`: the variables, objectives and constraints of an optimisation problem."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxmmo.base import checks, signatures
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module, static
from jaxmmo.operators.axes import Axes
from jaxmmo.problems import arguments, design_functions, evaluation, pymoo, views
from jaxmmo.problems.black_box import BlackBox, Function
from jaxmmo.problems.conventions import Convention, as_parts
from jaxmmo.problems.encoding import Encoding
from jaxmmo.problems.function import BuiltInFunction, UserFunction
from jaxmmo.problems.reference import Reference
from jaxmmo.problems.space import Space

Names = Sequence[str] | None
Selection = Sequence[str | int] | Sequence[bool] | str | int
"""Some of the variables or objectives: by name, by position, or as a boolean for each."""


class Problem(Module):
    """A JAX function to minimise, over a box or over named variables.

    For a function that is not written in JAX, use `Problem.black_box`. D is the number of
    variables, and M the number of objectives.

    Args:
        fn: Maps one point (D,) to its objectives (M,), or to an `Outcome`. With `data`, it is
            called as `fn(x, data)`.
        lower, upper: The bounds, with one number for each variable. Equal bounds fix a variable.
        space: A dict of `Real`, `Integer`, `Choice` and `Permutation`, in place of the bounds; or
            one of them alone, or any other pytree of them. The functions then receive a design of
            the same form. A `Choice` is given as its value if all its options are numbers, and
            otherwise as its index.
        constraints: A function like `fn`, whose values must all be at most 0.
        equalities: A function like `fn`, whose values must all be within `tolerance` of 0.
        tolerance: One number, or one for each equality.
        data: Any pytree of arrays. New data of the same shapes needs no new compilation.
        noisy: Whether the values are random. `fn` is then called with a new JAX key each time, as
            `fn(x, key=key)`, and so is a constraint function that has an argument `key`. A run
            spends part of its budget on evaluating its best designs again.
        batch: Whether `fn`, `constraints` and `equalities` take many points at once, as (n, D) or
            as a design of arrays, and return a row for each.
        repair: Maps one design to the design that is evaluated and kept in its place.
        features: Maps one design to a vector. Distances, niches and modes are then measured
            between those vectors, and not between the variables. Like `repair`, it gets `data` if
            it takes a second argument, and is tried on 32 random designs at once.
        name: The name in results, tables and plots. By default it is that of `fn`.
        variables, objectives: Their names. By default they are x1, x2, ... and f1, f2, ...
        maximize: The objectives to maximise: by name, by position, or as a list of booleans.
        integer: The variables that take whole numbers, given in the same way.

    Examples:
        >>> def schaffer(x):
        ...     return jnp.array([x[0] ** 2, (x[0] - 2) ** 2])
        >>> problem = mmo.Problem(schaffer, lower=[-5], upper=[5])
        >>> problem
        Problem('schaffer', n_var=1, n_obj=2)
        >>> problem.evaluate([3.0]).tolist()
        [9.0, 1.0]
    """

    fn: Any = static()
    """A `BlackBox`, or one of the wrappers in `function.py`."""
    constraint_fn: Any = static()
    """The wrapped `constraints`, or None. A black box keeps its own in `fn`."""
    equality_fn: Any = static()
    """The wrapped `equalities`, or None. A black box keeps its own in `fn`."""
    repair_fn: Any = static()
    """The wrapped `repair`, or None. `design_functions.py` calls it."""
    feature_fn: Any = static()
    """The wrapped `features`, or None."""
    n_features: int = static()
    """The length of a vector of features, or 0 if there are none."""
    noisy: bool = static()
    """Whether two evaluations of one design may give different values."""
    space: Space | None = static()
    """The named variables, or None for a plain box."""
    n_obj: int = static()
    """The number of objectives."""
    n_con: int = static()
    """The number of constraint values. For a black box it is only 0 or 1, since the number is not
    known before the first call."""
    maximize: tuple[bool, ...] = static()
    """For each objective, whether it is maximised."""
    integer: tuple[bool, ...] = static()
    """For each variable, whether it is discrete."""
    axis_kinds: tuple[Any, ...] = static()
    """The fields of `Axes` that follow `whole`. It is not used if there is a space."""
    name: str = static()
    variables: tuple[str, ...] = static()
    objectives: tuple[str, ...] = static()
    reference: Reference | None = static()
    """What is known of a built-in problem's solution."""
    raw_units: bool = static()
    """Whether algorithms leave variables and objectives unscaled by default, as the papers do."""
    lower: Float[Any, " var"]
    upper: Float[Any, " var"]
    data: Any
    tolerance: Any
    """None for a JAX problem that has no equalities."""
    feature_scale: Any
    """A `design_functions.FeatureScale`, or None if there are no features."""

    def __init__(
        self,
        fn: Callable[..., Any] | BlackBox,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        space: Any = None,
        constraints: Function = None,
        equalities: Function = None,
        tolerance: ArrayLike = evaluation.DEFAULT_TOLERANCE,
        data: Any = None,
        noisy: bool = False,
        batch: bool = False,
        repair: Function = None,
        features: Function = None,
        name: str | None = None,
        variables: Names = None,
        objectives: Names = None,
        maximize: Selection = (),
        integer: Selection = (),
    ) -> None:
        fields = vars(self)
        fields.update(_variable_fields(lower, upper, space, variables, integer))
        fields.update(
            data=arguments.as_arrays(data), tolerance=arguments.checked_tolerance(tolerance)
        )
        fields.update(name=str(name or getattr(fn, "__name__", "problem")))
        fields.update(reference=None, raw_units=False, constraint_fn=None, equality_fn=None)
        if isinstance(fn, BlackBox):
            fields.update(fn=fn, n_obj=fn.n_obj, n_con=int(fn.constrained), noisy=fn.noisy)
        else:
            fields["noisy"] = bool(noisy)
            fields.update(self._wrap_functions(fn, constraints, equalities, bool(batch)))
        fields["objectives"] = arguments.checked_names("objectives", objectives, self.n_obj, "f")
        fields["maximize"] = arguments.as_flags("maximize", maximize, self.objectives)
        if clash := set(self.variables) & set(self.objectives):
            raise InputError(f"{clash.pop()!r} names both a variable and an objective")
        fields["repair_fn"] = self._wrap_design_function("repair", repair, "design")
        fields["feature_fn"] = self._wrap_design_function("features", features, "array")
        fields.update(self._probed_fields())

    def _probed_fields(self) -> dict[str, Any]:
        """The fields that trying `repair` and `features` on random designs gives."""
        scale = design_functions.probe(self.unchecked(n_features=0))
        return {"n_features": len(scale.lowest) if scale else 0, "feature_scale": scale}

    def _wrap_design_function(self, what: str, given: Function, returns: str) -> Any:
        if given is None:
            return None
        if not callable(given):
            raise InputError(f"{what} must be a function of one design; got {given!r}")
        if self.is_black_box:
            return design_functions.PythonFunction(given)
        convention = Convention(self.space, signatures.needs_arguments(given, 2), returns=returns)
        return UserFunction(what, given, self.n_var, self.data, convention)

    def _wrap_functions(
        self, fn: Callable[..., Any], constraints: Function, equalities: Function, batch: bool
    ) -> dict[str, Any]:
        """Traces the JAX functions, and returns the fields that hold them and their sizes."""
        if self.space:
            arguments.check_range_fits(self.lower, self.upper, self.space.is_log, self.variables)
            for i, choice in self.space.choices():
                choice.check_distinguishable(self.variables[i])

        def wrap(what: str, given: Callable[..., Any]) -> UserFunction:
            if what == "fn" and self.noisy and not signatures.accepts_keyword(given, "key"):
                raise InputError(
                    "with noisy=True, fn must take a random key: write fn(x, key), or "
                    "fn(x, data, key) with data="
                )
            takes_key = self.noisy and (what == "fn" or signatures.wants_key(given))
            convention = Convention(self.space, takes_key=takes_key, is_batched=batch)
            return UserFunction(what, given, self.n_var, self.data, convention)

        def size(shape: jax.ShapeDtypeStruct | None) -> int:
            return 0 if shape is None else shape.size

        wrapped = fn if isinstance(fn, BuiltInFunction) else wrap("fn", fn)
        parts, functions = as_parts(wrapped.shapes(self.n_var, self.data)), {"fn": wrapped}
        counts = {key: size(parts.get(key)) for key in "fgh"}
        for key, field, what, given in (
            ("g", "constraint_fn", "constraints", constraints),
            ("h", "equality_fn", "equalities", equalities),
        ):
            if given is not None:
                functions[field] = wrap(what, given)
                counts[key] += functions[field].shapes(self.n_var, self.data).size
        if counts["h"] and np.shape(self.tolerance) not in ((), (counts["h"],)):
            raise InputError(
                f"tolerance has {np.size(self.tolerance)} values for {counts['h']} equalities"
            )
        return functions | {
            "n_obj": arguments.checked_size("n_obj", counts["f"]),
            "n_con": counts["g"] + counts["h"],
            "tolerance": self.tolerance if counts["h"] else None,
        }

    @classmethod
    def black_box(
        cls,
        fn: Function,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        n_obj: int,
        constraints: Function = None,
        equalities: Function = None,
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
        """Builds a problem from any Python function, such as one that runs a simulation.

        The function is never traced, nor called just to find the shape of its result.

        Args:
            fn: Maps a NumPy point (D,), or a design if there is a `space`, to `n_obj` values or an
                `Outcome`. It returns NaN or None for a failed evaluation. Pass None as `fn` if you
                evaluate the points yourself through `AskTell`.
            lower, upper: The bounds, as in `Problem`.
            n_obj: The number of objectives.
            constraints: A function like `fn`, whose values must all be at most 0.
            equalities: A function like `fn`, whose values must all be within `tolerance` of 0.
            batch: Whether the functions take many points at once, as (n, D) or as a design of
                arrays, and return a row for each.
            executor: A `concurrent.futures` executor, `multiprocessing.Pool` or Dask `Client` to
                run the calls on.
            workers: A number of processes to start for the run, in place of an `executor`.
            timeout: The seconds after which a call is ended, with every process that it started.
            on_error: "raise" stops the run at an exception, a timeout or a crash. "skip" logs it as
                a failed evaluation.
            noisy: As in `Problem`. A function that has an argument `key` gets two 32-bit words,
                which `np.random.default_rng` and `jax.random` both accept.
            precheck: Whether to call the separate `constraints` and `equalities` first. Where they
                are violated, `fn` is not called and no budget is spent. Use it if they are cheap.
            repeatable: Whether to wait for each whole generation, so that the seed decides the run.
                The default is to wait, except with `workers`, which are kept busy instead.
            **labels: `space`, `tolerance`, `repair`, `features`, `name`, `variables`, `objectives`,
                `maximize` and `integer`, as in `Problem`. `repair` and `features` are plain Python
                too, and run in this process.

        Returns:
            The problem.

        Examples:
            >>> def simulate(x):
            ...     return [x[0], 1 - x[0]] if x[0] < 0.9 else None
            >>> problem = mmo.Problem.black_box(simulate, [0], [1], n_obj=2)
            >>> problem.evaluate([[0.25], [1.0]]).tolist()
            [[0.25, 0.75], [nan, nan]]
        """
        known: tuple[str, ...] = (
            "space",
            "tolerance",
            "name",
            "variables",
            "objectives",
            "maximize",
            "integer",
        )
        known += "repair", "features"
        options = [field.name for field in dataclasses.fields(BlackBox)][2:-1]  # For suggestions.
        checks.keywords("black_box argument", labels, [*known, *options])
        box = BlackBox(
            fn=fn,
            n_obj=arguments.checked_size("n_obj", n_obj),
            constraints=constraints,
            equalities=equalities,
            batch=bool(batch),
            executor=executor,
            workers=workers,
            timeout=timeout,
            on_error=on_error,
            noisy=bool(noisy),
            precheck=bool(precheck),
            repeatable=repeatable,
        )
        labels.setdefault("name", getattr(fn, "__name__", "problem"))
        return cls(box, lower, upper, **labels)

    @classmethod
    def from_pymoo(cls, problem: Any, *, space: Any = None, **labels: Any) -> Self:
        """Wraps a pymoo problem as a black box, and keeps its variable types and constraints.

        pymoo's flow shop and travelling salesman problems, and their subclasses, become a
        `Permutation`. Your own pymoo problem cannot declare that it takes an order, so say it with
        `space`. There is a warning if its bounds look like those of one.

        Args:
            problem: A pymoo problem.
            space: The variables, in place of those that the problem declares. Its columns, in
                order, are the problem's `n_var` variables. The problem gets integers if they are
                all whole, and booleans if it has `vtype=bool` or each is `Choice([False, True])`.
                For a problem with `vars`, it is a dict with the same names.
            **labels: Further arguments of `black_box`, such as `workers`, `noisy`, `repair` and
                `features`. The last two take one design, and are not pymoo's operators.

        Returns:
            The problem.

        Examples:
            >>> from pymoo.problems import get_problem
            >>> mmo.Problem.from_pymoo(get_problem("zdt1"))
            Problem('ZDT1', n_var=30, n_obj=2)
            >>> from pymoo.problems.functional import FunctionalProblem
            >>> queue = FunctionalProblem(3, lambda order: order @ [3, 2, 1])
            >>> mmo.Problem.from_pymoo(queue, space=mmo.Permutation(3)).evaluate([2, 0, 1]).tolist()
            [7.0]
        """
        wrapped = cls.black_box(**pymoo.as_black_box(problem, space) | labels)
        joint = bool(problem.n_ieq_constr or problem.n_eq_constr)
        return wrapped.unchecked(fn=dataclasses.replace(wrapped.fn, joint=joint), n_con=1)

    @property
    def n_var(self) -> int:
        """The number of variables, which is the number of columns of `x`."""
        return np.shape(self.lower)[-1]

    @property
    def is_black_box(self) -> bool:
        """Whether the problem's function is plain Python, which cannot run inside `jit`."""
        return isinstance(self.fn, BlackBox)

    @property
    def encoding(self) -> Encoding:
        """The conversions between `x` and the axes that an algorithm searches, for the runner."""
        return Encoding(self.space, Axes(self.lower, self.upper, self.integer, *self.axis_kinds))

    def design(self, x: Float[Any, "*batch var"]) -> Any:
        """Converts a row of a result's `x` to the values of the variables, by name.

        Args:
            x: One point, or a batch of points.

        Returns:
            The value of each variable, or an array of values for a batch, in the form of the
            `space` or else as a dict. A `Choice` gives its option.

        Examples:
            >>> space = {"ribs": mmo.Integer(0, 9), "alloy": mmo.Choice(["steel", "brass"])}
            >>> mmo.Problem.black_box(None, space=space, n_obj=2).design([4, 1])
            {'ribs': 4, 'alloy': 'brass'}
        """
        x = evaluation.checked_points(self, x)
        x = np.asarray(self.encoding.from_device(x) if isinstance(x, jax.Array) else x, float)
        if self.space:
            return self.space.design(x)
        columns = zip(self.variables, self.integer, np.moveaxis(x, -1, 0), strict=True)
        return {name: (v.astype(int) if is_integer else v)[()] for name, is_integer, v in columns}

    def evaluate(
        self, x: Float[Any, "*batch var"], *, key: Any = None
    ) -> Float[Array, "*batch obj"]:
        """Computes the objectives.

        Args:
            x: Points with any leading axes. With a `space`, it may also be a design, or a list
                of designs. They are evaluated as they are, without `repair`.
            key: For a noisy problem, a JAX key from which each point gets its own. Without one,
                every call gives new noise.

        Returns:
            The objectives as the function returns them. Those to be maximised are not negated.

        Examples:
            >>> mmo.problems.get("SYM-PART").evaluate([[0, 0], [2, 0]]).tolist()
            [[4.0, 4.0], [16.0, 0.0]]
        """
        return evaluation.objectives(self, x, key)

    def outcome(self, x: Float[Any, "*batch var"], *, key: Any = None) -> tuple[Any, Any]:
        """Computes the objectives and the constraint values.

        Args:
            x, key: As in `evaluate`.

        Returns:
            The objectives, and the constraint values or None if there are none. A constraint is met
            where its value is at most 0. The equalities come last, each as |h| - `tolerance`.

        Examples:
            >>> problem = mmo.Problem(lambda x: x, [0, 0], [2, 2], constraints=lambda x: 1 - x[0])
            >>> f, g = problem.outcome([0.25, 1.0])
            >>> f.tolist(), g.tolist()
            ([0.25, 1.0], [0.75])
        """
        parts = evaluation.all_outputs(self, x, key)
        xp = np if self.is_black_box else jnp
        constraints = [parts["g"]] if "g" in parts else []
        constraints += [xp.abs(parts["h"]) - self.tolerance] if "h" in parts else []
        return parts["f"], xp.concatenate(constraints, -1) if constraints else None

    @property
    def has_pareto_set(self) -> bool:
        """Whether `pareto_set` is available."""
        return bool(self.reference and self.reference.subsets)

    @property
    def has_pareto_front(self) -> bool:
        """Whether `pareto_front` is available."""
        return bool(self.reference and (self.reference.subsets or self.reference.front))

    def _checked_reference(self, what: str = "set") -> Reference:
        """The reference, or an error if the Pareto "set" or "front" is not known."""
        is_known = self.has_pareto_front if what == "front" else self.has_pareto_set
        if self.reference is None or not is_known:
            why = "" if self.reference else ": it is not built in"
            raise InputError(f"the Pareto {what} of {self.name} is not known{why}")
        return self.reference

    def pareto_set(self, n: int = 10_000) -> Float[np.ndarray, "n var"]:
        """Samples the Pareto set of a built-in problem, including its local Pareto subsets.

        Args:
            n: The approximate number of points. Each subset gets an equal share.

        Returns:
            The points, one subset after another.

        Examples:
            >>> mmo.problems.get("MMF1").pareto_set(100).shape
            (100, 2)
        """
        return np.concatenate(self.pareto_subsets(n))

    def pareto_subsets(self, n: int = 10_000) -> list[np.ndarray]:
        """Samples each Pareto subset of a built-in problem.

        Args:
            n: The approximate number of points in all.

        Returns:
            The points of `pareto_set(n)`, as one array for each subset.

        Examples:
            >>> [subset.shape for subset in mmo.problems.get("MMF1").pareto_subsets(100)]
            [(50, 2), (50, 2)]
        """
        return self._checked_reference().sample(checks.whole_number("n", n))

    def pareto_front(self, n: int = 10_000) -> Float[np.ndarray, "n obj"]:
        """Samples the Pareto front of a built-in problem.

        Args:
            n: The approximate number of points.

        Returns:
            The objectives of `pareto_set(n)`, which include any local fronts. If only the front is
            known, it is sampled directly.

        Examples:
            >>> mmo.problems.get("SYM-PART").pareto_front(9)[0].tolist()
            [4.0, 4.0]
        """
        if front := self._checked_reference("front").front:
            return front(checks.whole_number("n", n))
        return np.asarray(
            evaluation.compiled_objectives(views.for_compilation(self), self.pareto_set(n))
        )

    @property
    def local_subsets(self) -> tuple[bool, ...]:
        """For each of `pareto_subsets`, whether it is only locally Pareto optimal.

        Examples:
            >>> mmo.problems.get("MMF10").local_subsets
            (False, True)
        """
        return tuple(subset.local for subset in self._checked_reference().subsets)

    def replace(self, *, data: Any = None, name: str | None = None) -> Self:  # type: ignore[override]
        """Makes a copy with new data or a new name.

        Args:
            data: New data, for a problem that you built with `data=`. If its shapes are the same,
                nothing is compiled again.
            name: A new name.

        Returns:
            The copy. The original is unchanged.

        Examples:
            >>> problem = mmo.Problem(lambda x, scale: scale * x, [0, 0], [1, 1], data=2.0)
            >>> problem.replace(data=3.0).evaluate([1, 0.5]).tolist()
            [3.0, 1.5]
        """
        if data is None:
            return self.unchecked(name=name or self.name)
        if self.data is None or self.reference is not None:
            raise InputError(f"{self.name} was not built with data=, so it has none to replace")
        replaced = self.unchecked(data=arguments.as_arrays(data), name=name or self.name)
        return replaced.unchecked(**replaced._probed_fields())

    def _definition(self) -> dict[str, Any]:
        """What identifies this problem when a user's black box calls it (`object_digests.py`)."""
        if self.reference and self.reference.recipe:
            return {"recipe": self.reference.recipe}
        functions = self.fn, self.constraint_fn, self.equality_fn
        return {
            "functions": self.fn if self.is_black_box else [f and f.fn for f in functions],
            "space": self.space,
            **{name: getattr(self, name) for name in ("lower", "upper", "data", "tolerance")},
        }

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"


def _variable_fields(
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    given: Any,
    names: Names,
    integer: Selection,
) -> dict[str, Any]:
    """Validates the arguments that describe the variables, and returns them as `Problem` fields."""
    if given is None:
        if isinstance(lower, Mapping) or lower is None or upper is None:
            raise InputError("give lower and upper, or named variables as space={...}")
        low, high = arguments.checked_bounds(lower, upper)
        names = arguments.checked_names("variables", names, len(low), "x")
        is_integer = arguments.as_flags("integer", integer, names)
        space, (low, high) = None, arguments.representable_bounds(low, high, is_integer, names)
        binary = arguments.binary_axes(low, high, is_integer)
    elif lower is not None or upper is not None or names is not None or np.size(integer):
        raise InputError(
            "space says all about the variables: leave out lower, upper, variables and integer"
        )
    else:
        space = Space(given)
        low, high, is_integer = space.lower, space.upper, tuple((~space.is_real).tolist())
        names = arguments.checked_names("the variables", space.names, len(low), "x")
        space.axes  # noqa: B018  Computing the axes gives any warning about precision now.
        binary = ()
    return {
        "space": space,
        "lower": low,
        "upper": high,
        "integer": is_integer,
        "axis_kinds": Axes(low, high, is_integer, binary=binary)[3:],
        "variables": names,
    }
