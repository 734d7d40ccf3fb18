"""From prices that are nearly optimal to a certified plan, by sifting (a working-set method).

Every type begins with its response to the search's prices. The *working set* is the types that are
nearest to a tie. Then:

1. **Solve the restricted LP.** The simplex plans for the working set, within what the other types
   leave of the budgets. That gives new prices.
2. **Price out the others.** If each one's plan is still a best response, the whole plan is optimal.
3. Otherwise **add types** to the working set, and go back to step 1.

Only the simplex splits a state between actions, so the plan is a vertex.
"""

import numpy as np

from wcmdp.arm import Arm, capped, runs, select
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.types.responses import check_responses
from wcmdp.limits import ROUND_OFF
from wcmdp.solvers.interface import Guide
from wcmdp.solvers.simplex.structured import MAX_ROWS, StructuredSolver
from wcmdp.solvers.types.price_search import TYPE_PASS_WORK, PriceSearch
from wcmdp.solvers.work import charge, work_of_pass


def sift(search: PriceSearch, plan: Floats, first_quota: int) -> Floats | None:
    """Fill `plan` [epoch, pair] with a certified optimum, and return its prices [budget row].

    The working set begins with the `first_quota` types nearest to a tie in each epoch. The result
    is None if no working set gives a plan that passes the certificate.
    """
    plan[:] = 0.0
    unspent = search.arm.budgets - search.use_of(search.occupied, plan)
    quota = first_quota
    working_set = search.nearest_to_a_tie(quota)
    guessed_prices = search.prices
    additions = 0
    while True:
        budgets = unspent + search.use_of(working_set)
        prices = _solve_restricted(search, working_set, budgets, plan, guessed_prices)
        if prices is None:
            if len(working_set) == len(search.occupied):
                return None
        else:
            values, improvable = _price_out(search, working_set, plan, prices)
            # Nearly equal types may have so little to gain that the plan passes as it is.
            may_pass = len(improvable) == 0 or search.spread < np.inf
            if may_pass and _is_certified(search, plan, prices, values):
                return prices
            if len(improvable) == 0:
                return None

            if len(improvable) <= len(working_set):
                working_set = np.union1d(working_set, improvable)
                guessed_prices = prices.reshape(guessed_prices.shape)
                additions += 1
                if additions % 2 == 1:  # every other time, see whether these alone are enough
                    continue
            elif search.run_again(quota):
                # So many would change that the prices ran away, for want of types near a tie.
                return sift(search, plan, first_quota)
        quota *= 2
        working_set = np.union1d(working_set, search.nearest_to_a_tie(quota))


def _solve_restricted(
    search: PriceSearch, types: Ints, budgets: Floats, plan: Floats, guessed_prices: Floats
) -> Floats | None:
    """Write into `plan` the best that these types can do within `budgets`, and return its prices.

    The simplex starts from their present plan and the guessed prices. If it fails, as when they
    cannot meet the budgets, the result is None and `plan` stays as it is.
    """
    epochs = len(plan)
    states = runs(search.bounds[types], search.bounds[types + 1])
    mass = search.start[states].sum()  # all is divided by it, as the tolerances suit a mass of 1
    start = search.start[states] / mass
    restricted = select(search.arm, states)._replace(budgets=_cap(search.arm, budgets / mass))
    plan_by_state = plan.reshape(epochs, -1, restricted.actions)
    present_plan = plan_by_state[:, states].reshape(epochs, -1) / mass

    solver = StructuredSolver(restricted, Guide(0, present_plan, guessed_prices))
    solver.perturbation = min(solver.perturbation, _largest_perturbation(search))
    attempt = solver.attempt if restricted.budgets.size <= MAX_ROWS else solver.attempt_long
    answer = attempt(0, start[None], epochs)
    if answer.handed_over[0]:
        return None
    plan_by_state[:, states] = mass * answer.plans[0].reshape(epochs, -1, restricted.actions)
    return np.asarray(answer.prices[0])


def _cap(arm: Arm, budgets: Floats) -> Floats:
    """Cap the budgets that could never be spent, but not those of a carried resource.

    The other types may leave any amount of that in one epoch, and take it back in a later one.
    """
    return np.where(arm.carried, budgets, capped(budgets, arm.carried))


def _largest_perturbation(search: PriceSearch) -> float:
    """Return how far the simplex may perturb the rewards to break ties.

    That must be well below what tells nearly equal types apart, or the guess would be of no use.
    """
    gap_between_neighbours = search.spread / search.arm.states
    return max(gap_between_neighbours / 10, ROUND_OFF)


def _price_out(
    search: PriceSearch, working_set: Ints, plan: Floats, prices: Floats
) -> tuple[Floats, Ints]:
    """Return the first epoch's values [state] at these prices, and the types that could do better.

    Those of the working set are not among them: the simplex has found their best.
    """
    charge(TYPE_PASS_WORK * work_of_pass(search.arm))
    values = np.zeros(search.arm.states)
    is_best: Bools = np.ones(len(search.bounds) - 1, dtype=bool)
    scratch = search.scratch._replace(prices=prices)
    check_responses(search.arm, search.bounds, search.occupied, plan, scratch, values, is_best)
    is_best[working_set] = True
    return values, np.flatnonzero(~is_best)


def _is_certified(search: PriceSearch, plan: Floats, prices: Floats, values: Floats) -> bool:
    scratch_mass = np.empty((len(plan), search.arm.states))
    scratch_use = np.empty(len(prices))
    return certified(search.arm, search.start, plan, prices, values, scratch_mass, scratch_use)
