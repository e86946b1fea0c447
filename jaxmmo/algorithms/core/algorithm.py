"""`Algorithm`: the methods that run an algorithm, on top of the hooks that its author writes."""

import jax
from jax.typing import ArrayLike

from jaxmmo.algorithms.core import budget, points, steps
from jaxmmo.algorithms.core.hooks import Hooks
from jaxmmo.algorithms.core.state import Answer, Points, State
from jaxmmo.base import checks
from jaxmmo.kernels.compiler import materialize
from jaxmmo.kernels.nested import tuned_for_callers_jit
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem, evaluation, views


class Algorithm(Hooks):
    """The base class of every algorithm. Subclass it, and write `propose` and `select`.

    An annotated class attribute is a parameter. It is a leaf of the pytree, so all its values share
    one compiled program, unless you declare it with `static`.

    Its other methods run the algorithm as pure functions, for your own `jit` and `vmap`. `run` is a
    whole run. `init`, `step` and `answer` go a generation at a time. `sample`, `start`, `ask` and
    `tell` leave the evaluation to you.

    Args:
        pop_size: The number of solutions.
        normalize: Whether to scale variables to the box and objectives to their range, so that
            units do not matter. None scales your own problems, and leaves the papers' benchmarks in
            the raw units that the papers used.

    Examples:
        >>> class RandomSearch(mmo.Algorithm):
        ...     def propose(self, key, population, context):
        ...         return context.point(jax.random.uniform(key, population.x.shape)), population
        ...
        ...     def select(self, key, population, children, context):
        ...         pool = population.join(children)
        ...         front = mmo.operators.fronts(context.values(pool))
        ...         return pool.take(jnp.argsort(front)[: self.pop_size])
        >>> mmo.minimize("MMF1", RandomSearch(pop_size=20), evaluations=400).x.shape
        (20, 2)
    """

    def run(
        self, key: Key, problem: Problem, evaluations: ArrayLike, initial: Points | None = None
    ) -> Answer:
        """Does a whole run, by the same method as `minimize`, as a pure function.

        Each call outside `jit` compiles again, so for many runs use `vmap` or `minimize`.

        Args:
            key: A JAX random key. `jax.random.key(seed)` draws the numbers of `minimize`'s `seed`.
            problem: A problem whose function is written in JAX.
            evaluations: The budget, which is rounded down to whole generations. It may be traced,
                except for an algorithm whose array sizes depend on it, as Atlas's do.
            initial: Points (n, D), or a list of designs, in place of as many random first points.

        Returns:
            The final solutions.

        Examples:
            >>> problem, algorithm = mmo.problems.get("MMF1"), mmo.NSGA2(pop_size=20)
            >>> keys = jax.random.split(jax.random.key(0), 3)
            >>> jax.vmap(lambda key: algorithm.run(key, problem, evaluations=400))(keys).f.shape
            (3, 20, 2)
        """
        _check_jax_problem(problem)
        algorithm = self
        if initial is not None:
            initial = evaluation.checked_points(problem, initial).reshape(-1, problem.n_var)
        if not checks.is_traced(evaluations):
            evaluations = checks.whole_number("evaluations", evaluations)
            algorithm = self.fitted(problem, evaluations, 0 if initial is None else len(initial))
        elif type(self).fitted is not Hooks.fitted:
            raise checks.InputError(
                f"{self.title} sizes its arrays by the budget, so evaluations cannot be traced: "
                "pass a Python integer, or mark the argument as static in jit"
            )

        def whole_run(algorithm: Algorithm, key: Key) -> Answer:
            state = algorithm.init(key, problem, evaluations, initial)
            size = steps.generation_size(algorithm, state, problem)
            left = budget.generations_left(state.budget, state.evaluations, size)
            return algorithm.answer(steps.advance(algorithm, problem, state, left), problem)

        # A new function for each call, so that JAX never reuses a trace of code that has changed.
        return jax.jit(tuned_for_callers_jit(whole_run))(algorithm, key)

    def init(
        self, key: Key, problem: Problem, evaluations: ArrayLike, initial: Points | None = None
    ) -> State:
        """Samples and evaluates the first population.

        Unlike `run`, this does not adapt the algorithm to the budget. For that, call `init` and
        `step` on `algorithm.fitted(problem, evaluations)`.

        Args:
            key: A JAX random key.
            problem: The problem to solve.
            evaluations: The budget of the whole run. It may be traced.
            initial: Points (n, D) to start from, in place of as many random ones.

        Returns:
            The state before the first generation.

        Examples:
            >>> problem, algorithm = mmo.problems.get("MMF1"), mmo.NSGA2(pop_size=20)
            >>> state = algorithm.init(jax.random.key(0), problem, evaluations=400)
            >>> state = jax.jit(algorithm.step)(state, problem)
            >>> int(state.generation), algorithm.answer(state, problem).x.shape
            (1, (20, 2))
        """
        # The algorithm keeps the encoded points themselves. Encoding the decoded ones would round.
        if problem.space:
            x = steps.sample_encoded(self, key, problem, initial)
        else:
            x = self.sample(key, problem, initial)
        # XLA would otherwise compute the points again inside the objective, with other rounding.
        x = materialize(x)
        decoded = problem.encoding.decode(x)
        outcome = problem.outcome(
            decoded, key=steps.first_noise_key(key) if problem.noisy else None
        )
        x = points.with_features(x, points.features_of(problem, decoded))
        return self.start(key, views.encoded(problem), x, *outcome, evaluations=evaluations)

    def step(self, state: State, problem: Problem) -> State:
        """Does one generation, if the budget has room for a whole one. `init` has an example.

        Args:
            state: From `init` or an earlier `step`.
            problem: The problem that `init` was given.

        Returns:
            The next state, or the same one if the budget is spent.
        """
        size = steps.generation_size(self, state, problem)
        has_room = budget.generations_left(state.budget, state.evaluations, size) > 0
        if problem.is_black_box:
            for _ in range(self.turns(problem.n_obj) if has_room else 0):
                x, state = self.ask(state, problem)
                outcome = problem.outcome(x, key=steps.noise_key(state, problem))
                state = self.tell(state, problem, x, *outcome)
            return state
        return jax.lax.cond(has_room, lambda: steps.generation(self, problem, state), lambda: state)

    def answer(self, state: State, problem: Problem) -> Answer:
        """Reads the solutions from a state. `init` has an example.

        Args:
            state: The state at any point of a run.
            problem: The problem that the run solves.

        Returns:
            The feasible solutions so far, or the least violating ones if none is feasible.
        """
        return steps.read(self, state, problem).answer

    def sample(self, key: Key, problem: Problem, initial: Points | None = None) -> Points:
        """Draws the first points, for you to evaluate and pass to `start`.

        Args:
            key: A JAX random key.
            problem: Only its variables are used.
            initial: Points (n, D) that take the place of the first n random ones.

        Returns:
            `initial_size` points, uniform in the box.

        Examples:
            >>> problem, algorithm = mmo.problems.get("MMF1"), mmo.NSGA2(pop_size=20)
            >>> key = jax.random.key(0)
            >>> x = algorithm.sample(key, problem)
            >>> state = algorithm.start(key, problem, x, problem.evaluate(x), evaluations=400)
            >>> x, state = algorithm.ask(state, problem)
            >>> int(algorithm.tell(state, problem, x, problem.evaluate(x)).evaluations)
            40
        """
        return problem.encoding.decode(steps.sample_encoded(self, key, problem, initial))

    def start(
        self,
        key: Key,
        problem: Problem,
        x: Points,
        f: ArrayLike,
        g: ArrayLike | None = None,
        *,
        evaluations: ArrayLike,
    ) -> State:
        """Begins a run from the evaluated points of `sample`, which has an example.

        Args:
            key: The key that `sample` was given.
            problem: Only its variables and the directions of its objectives are used.
            x: The points.
            f: Their objectives (n, M). A row with NaN is a failed evaluation.
            g: Their constraint values, which are met where they are at most 0.
            evaluations: The budget of the whole run.

        Returns:
            The state before the first generation.
        """
        if not checks.is_traced(evaluations):
            evaluations = budget.checked(evaluations, self.initial_size(problem.n_obj))
        population = points.as_population(problem, x, f, g)
        return steps.first_state(self, key, problem, population, evaluations)

    def ask(self, state: State, problem: Problem) -> tuple[Points, State]:
        """Proposes the points of one turn. `sample` has an example.

        Args:
            state: From `start` or `tell`.
            problem: Only its variables are used.

        Returns:
            The points to evaluate, and the state to pass to `tell`.
        """
        if self.turns(problem.n_obj) == 1:
            prepared = steps.prepare(self, state, problem)
        else:
            prepared = jax.lax.cond(
                state.turn == 0, lambda: steps.prepare(self, state, problem), lambda: state
            )
        x, asked = steps.propose(self, prepared, problem)
        return problem.encoding.decode(x), asked

    def tell(
        self, state: State, problem: Problem, x: Points, f: ArrayLike, g: ArrayLike | None = None
    ) -> State:
        """Takes the values of the points that `ask` proposed. `sample` has an example.

        Args:
            state: The state that `ask` returned.
            problem, x, f, g: As in `start`.

        Returns:
            The next state.
        """
        return steps.select(self, state, problem, x, f, g)


def _check_jax_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise checks.InputError(
            f"run takes (key, problem, evaluations), and the problem must be a Problem; got "
            f"{problem!r}. A built-in one comes from jaxmmo.problems.get(name)."
        )
    if problem.is_black_box:
        raise checks.InputError(
            "run is a pure JAX function, so it cannot call a black box: use minimize or AskTell"
        )
