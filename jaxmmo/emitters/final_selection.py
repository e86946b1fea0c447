"""The last stage of a run, which evaluates the points that the final subset selection asks for."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmmo.archives import Archives, SubsetSelection
from jaxmmo.archives.subset_selection import Plan
from jaxmmo.emitters.emitter import Emitter, Feedback, Proposal, Sizes
from jaxmmo.emitters.work_queue import WorkQueue, blank_results, recorded
from jaxmmo.kernels import coverage
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import only_if, rare_branch
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import number
from jaxmmo.operators.population import Population


class FinalState(NamedTuple):
    """The state of a `FinalSelection`.

    Attributes:
        has_started: Whether the stage has begun. Until then, the other arrays mean nothing.
        plan: The places of the answer, and the edges to test.
        is_candidate: The rows of the diversity archive that the plan was made from.
        queue: The test points, followed by the centres. The centres come last so that no other
            point takes their rows of the archive.
        tests: The values at the test points.
        generation_cost: The evaluations that a generation costs.
    """

    has_started: Bool[Array, ""]
    plan: Plan
    is_candidate: Bool[Array, " row"]
    queue: WorkQueue
    tests: Population
    generation_cost: Int[Array, ""]


class FinalSelection(Emitter):
    """Spends a run's last 1.5 N evaluations on its answer of N solutions.

    It evaluates the centres of a `SubsetSelection`, since a mean of neighbours lies nearer to a
    subset than they do. It also evaluates the hill-valley tests that tell the subsets apart. If the
    budget is then extended, the search goes on, and the stage is repeated at the new end.

    Args:
        selection: Places the centres and picks the answer.
        max_share: The stage is left out if it would take more than this share of the budget.

    Examples:
        >>> mmo.Atlas(final=mmo.emitters.FinalSelection(max_share=0.5))
        Atlas(pop_size=200, final=FinalSelection(max_share=0.5))
    """

    selection: SubsetSelection = SubsetSelection()
    max_share: float = number(0.2, most=1)

    def suits(self, context: Context) -> bool:
        """It needs several objectives, and a space that has points between two designs."""
        return context.n_obj > 1 and not context.axes.is_combinatorial

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> FinalState:
        """A state that has only the shapes of a plan."""
        plan = Plan.blank(archives, sizes.answer, context)
        return FinalState(
            has_started=jnp.array(False),
            plan=plan,
            is_candidate=archives.diversity.whole().used,
            queue=WorkQueue.empty(sizes.batch),
            tests=blank_results(len(plan.tree.edges), context, keeps_x=False),
            generation_cost=jnp.int32(sizes.batch + sizes.surcharge),
        )

    def prepare(self, state: FinalState, archives: Archives, context: Context) -> FinalState:
        """Makes the plan when the budget has just enough room for it."""
        pop_size, batch_size = len(state.plan.points), len(state.queue.items)
        n_points = state.tests.size + pop_size
        n_generations, budget = -(-n_points // batch_size), context.spent + context.remaining
        is_affordable = n_generations * state.generation_cost <= self.max_share * budget
        is_due = context.remaining // state.generation_cost <= n_generations
        is_due &= is_affordable & archives.diversity.whole().used.any()

        def start(state: FinalState) -> FinalState:
            candidates = self.selection.candidates(archives, context)
            return state._replace(
                plan=self.selection.plan(candidates, archives.convergence, pop_size, context),
                is_candidate=candidates.used[: len(state.is_candidate)],
                queue=state.queue.refilled(n_points),
                tests=state.tests.only(jnp.array(False)),
            )

        return only_if(is_due & ~state.has_started, start, state)._replace(has_started=is_due)

    def ask(
        self, key: Key, state: FinalState, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Once the stage has begun, it takes the offered slots until all its points are issued."""
        queue = state.queue.issue(offered & state.has_started)
        points = jnp.concatenate([state.plan.tree.test_points, state.plan.points])
        x = context.point(take_rows(points, jnp.maximum(queue.items, 0)))
        return Proposal(x, queue.taken, state._replace(queue=queue))

    def tell(
        self, key: Key, state: FinalState, archives: Archives, feedback: Feedback, context: Context
    ) -> tuple[FinalState, Archives]:
        """Records the tests. At its start, it also removes the solutions that are no candidates."""
        archive, queue = archives.diversity, state.queue
        is_start = feedback.own.any() & (queue.position == 0)
        used = archive.whole().used & (state.is_candidate | ~is_start)
        archive = archive.with_whole(used=used)._replace(is_final=state.has_started)
        tests = recorded(state.tests, queue.items, feedback)
        state = state._replace(queue=queue.advance(feedback.own), tests=tests)
        return state, archives._replace(diversity=archive)

    def answer(
        self, state: FinalState | None, archives: Archives, pop_size: int, context: Context
    ) -> tuple[Population, Bool[Array, " pop"], Int[Array, " pop"]]:
        """The solutions, which of them to keep, and their subsets, at any time of a run.

        The subsets are all -1 unless the stage has been completed. `state` is None if this emitter
        took no part in the run.
        """
        candidates = self.selection.candidates(archives, context)

        def unevaluated() -> tuple[Plan, Population]:
            plan = self.selection.plan(candidates, archives.convergence, pop_size, context, False)
            return plan, blank_results(len(plan.tree.edges), context, keeps_x=False)

        if state is None:
            (plan, tests), is_complete = unevaluated(), jnp.array(False)
        else:
            stored = state.plan, state.tests
            plan, tests = rare_branch(~state.has_started, unevaluated, lambda: stored)
            is_complete = state.has_started & state.queue.is_done
        chosen, kept, subsets = self.selection.answer(plan, tests, candidates, context)
        chosen, subsets = _with_runners_up(chosen, kept, subsets, archives, context)
        return chosen, kept, jnp.where(is_complete, subsets, -1)


def _with_runners_up(
    chosen: Population, kept: Array, subsets: Array, archives: Archives, context: Context
) -> tuple[Population, Int[Array, " pop"]]:
    """Puts the best rows of the convergence archive in place of the solutions that are not kept.

    With noise, the answer may be there by luck, so those rows are evaluated again beside it. Each
    gets the subset of the nearest solution that is kept.
    """
    best, place = archives.convergence.population, jnp.cumsum(~kept) - 1
    runners_up = best.take(jnp.clip(place, 0, best.size - 1))
    chosen = runners_up.where(~kept & runners_up.feasible, chosen)
    position = context.position(chosen.x)
    nearest = coverage.nearest(position, position, kept)
    return chosen, jnp.where(kept, subsets, take_rows(subsets, nearest))
