"""Time whole replicas of full LP-update on one core, five ways side by side.

(a) the paper's way: a new PuLP model for each solve, given to CBC;
(b) a plain loop over replicas with one kept, warm-started highspy model an epoch;
(c) this project, with its root solve and its warm starts included;
(d) the transitions alone, drawn by NumPy for a batch of replicas;
(e) the physical limit of (c): the transitions alone, drawn by this project.

Times are CPU time, but for (a): CBC is another process, so the wall clock times it.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import statistics
import time

import highspy
import numpy as np
import pulp
from five_cases import cases
from scipy import sparse

import wcmdp
from wcmdp.environments.model import next_counts
from wcmdp.kernels.simulation.sampling import new_streams


class Baseline:
    """The LP from each epoch as plain matrices, and a plain loop over one replica."""

    def __init__(self, model: wcmdp.Model, n: int) -> None:
        problem = wcmdp.Problem(model, n)
        self.n, self.start, self.shape = n, problem.start, (model.n_states, model.n_actions)
        self.epochs = [model.at(epoch) for epoch in range(model.horizon)]
        self.transitions = [data.transitions.toarray() for data in self.epochs]
        self.programs = [self.program(self.epochs[first:]) for first in range(model.horizon)]
        self.rng = np.random.default_rng(0)

    def program(self, epochs: list) -> tuple:
        leave = sparse.kron(sparse.eye(self.shape[0]), np.ones((1, self.shape[1])))
        flows = [[None] * len(epochs) for _ in epochs]
        for t in range(len(epochs)):
            flows[t][t] = leave
            if t:
                flows[t][t - 1] = -epochs[t - 1].transitions.T
        use = sparse.block_diag([d.costs.reshape(len(d.costs), -1) for d in epochs])
        matrix = sparse.vstack([sparse.bmat(flows), use], "csr")
        matrix.eliminate_zeros()
        rewards = np.concatenate([d.rewards.ravel() for d in epochs])
        upper = np.concatenate([np.where(d.allowed.ravel(), np.inf, 0) for d in epochs])
        return rewards, upper, matrix, np.concatenate([d.budgets for d in epochs])

    def first_step(self, epoch: int, shares: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def run(self, replicas: int) -> np.ndarray:
        rewards = np.zeros(replicas)
        for replica in range(replicas):
            counts = self.start
            for epoch, data in enumerate(self.epochs):
                step = self.first_step(epoch, counts / self.n).reshape(self.shape)
                actions = np.floor(np.maximum(self.n * step, 0) + 1e-6).astype(np.int64)
                actions[:, 0] = counts - actions[:, 1:].sum(axis=1)
                rewards[replica] += (actions * data.rewards).sum() / self.n
                used = np.flatnonzero(actions)
                moves = self.rng.multinomial(actions.ravel()[used], self.transitions[epoch][used])
                counts = moves.sum(axis=0)
        return rewards


class FreshPulp(Baseline):
    def first_step(self, epoch: int, shares: np.ndarray) -> np.ndarray:
        rewards, upper, matrix, budgets = self.programs[epoch]
        problem = pulp.LpProblem("relaxation", pulp.LpMinimize)
        y = [problem.add_variable(f"y{i}", 0, None if u else 0) for i, u in enumerate(upper)]
        problem += pulp.lpDot((-rewards).tolist(), y)
        flows = matrix.shape[0] - len(budgets)
        sides = np.concatenate([shares, np.zeros(flows - len(shares)), budgets]).tolist()
        for row, side in enumerate(sides):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            terms = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            total = pulp.lpSum(value * y[column] for column, value in terms)
            problem += (total == side) if row < flows else (total <= side)
        problem.solve(pulp.getSolver(cbc_name(), msg=False))
        return np.array([variable.value() or 0 for variable in y[: np.prod(self.shape)]])


def cbc_name() -> str | None:
    return next((n for n in pulp.listSolvers(True) if n in ("PULP_CBC_CMD", "COIN_CMD")), None)


class WarmHighs(Baseline):
    def __init__(self, model: wcmdp.Model, n: int) -> None:
        super().__init__(model, n)
        self.rows = np.arange(model.n_states, dtype=np.int32)
        self.models = [self.keep(*program) for program in self.programs]

    def keep(self, rewards, upper, matrix, budgets) -> highspy.Highs:
        highs, flows = highspy.Highs(), np.zeros(matrix.shape[0] - len(budgets))
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.addVars(len(upper), np.zeros(len(upper)), upper)
        highs.changeColsCost(len(upper), np.arange(len(upper), dtype=np.int32), -rewards)
        sides = np.append(flows, np.full(len(budgets), -np.inf)), np.append(flows, budgets)
        highs.addRows(
            matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        return highs

    def first_step(self, epoch: int, shares: np.ndarray) -> np.ndarray:
        highs = self.models[epoch]
        highs.changeRowsBounds(len(shares), self.rows, shares, shares)
        highs.run()
        return np.array(highs.getSolution().col_value[: self.shape[0] * self.shape[1]])


def transitions_alone(model: wcmdp.Model, n: int):
    """Each epoch's multinomial draws, at the plan's numbers of arms."""
    plan, rng, draws = wcmdp.relax(model).plan, np.random.default_rng(0), []
    for epoch in range(model.horizon - 1):
        arms = np.rint(n * plan[epoch].ravel()).astype(np.int64)
        draws.append((arms[arms > 0], model.at(epoch).transitions.toarray()[arms > 0]))

    def run(replicas: int) -> None:
        for batch in np.array_split(np.arange(replicas), -(-replicas // 500)):
            for arms, chances in draws:
                rng.multinomial(arms, chances, size=(len(batch), len(arms))).sum(axis=1)

    return run


def own_draws_alone(model: wcmdp.Model, n: int):
    """The project's draws, for the actions that a batch of LP-update's replicas took."""
    batch = 256
    taken = wcmdp.simulate(model, wcmdp.LPUpdate(), n, batch, record=True).actions
    by_epoch = [np.ascontiguousarray(taken[:, epoch]) for epoch in range(model.horizon - 1)]
    arm = wcmdp.Problem(model, n).arm

    def run(replicas: int) -> None:
        for first in range(0, replicas, batch):
            size = min(batch, replicas - first)
            streams = new_streams(0, n, first, size)
            for epoch, actions in enumerate(by_epoch):
                next_counts(arm, epoch, streams, actions[:size])

    return run


def milliseconds(run, seconds: float, clock=time.process_time) -> float:
    """A replica's time, in the first doubling batch that takes half of `seconds`.

    The batches before it warm up what is kept between calls.
    """
    run(1)
    replicas = 1
    while True:
        began = clock()
        run(replicas)
        if (spent := clock() - began) > seconds / 2:
            return 1000 * spent / replicas
        replicas *= 2


def ours(model: wcmdp.Model, n: int, policy: wcmdp.Policy):
    return lambda replicas: wcmdp.simulate(model, policy, n, replicas)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=3.0, help="for each measurement")
    parser.add_argument("--no-cbc", action="store_true", help="leave out (a), which takes minutes")
    options, _ = parser.parse_known_args()  # `make bench` gives every benchmark the same options
    print("ms a replica")
    print("| Case | (a) | (b) | (c) | (d) | (e) | (b)/(c) | (c)/(e) | selective |")
    print("|---" * 9 + "|")
    ratios = []
    for name, (model, n) in cases(options.seed).items():
        slow = np.nan
        if not options.no_cbc and cbc_name():
            slow = milliseconds(FreshPulp(model, n).run, options.seconds, time.perf_counter)
        runs = [WarmHighs(model, n).run, ours(model, n, wcmdp.LPUpdate())]
        runs += [transitions_alone(model, n), own_draws_alone(model, n)]
        runs += [ours(model, n, wcmdp.LPUpdate(selective=True))]
        warm, full, by_numpy, limit, selective = (
            milliseconds(run, options.seconds) for run in runs
        )
        ratios.append(warm / full)
        figures = (warm, full, by_numpy, limit, warm / full, full / limit, selective)
        row = [f"{slow:,.0f}", *(f"{figure:.3g}" for figure in figures)]
        print(f"| {name} | {' | '.join(row)} |", flush=True)
    print(f"\nGeometric mean of (b)/(c): {statistics.geometric_mean(ratios):.1f}")

    print(
        "\nms a replica\n| Model | Policy | N=10³ | N=10⁶ | N=10⁸ | 10⁶ / 10³ |\n"
        + "|---" * 6
        + "|"
    )
    for name, (model, _) in list(cases(options.seed).items())[:4]:
        for policy in (wcmdp.LPUpdate(), wcmdp.OccupationMeasure()):
            times = [milliseconds(ours(model, 10**k, policy), options.seconds) for k in (3, 6, 8)]
            row = " | ".join(f"{x:.3g}" for x in (*times, times[1] / times[0]))
            print(f"| {name.partition(', N')[0]} | {type(policy).__name__} | {row} |", flush=True)


if __name__ == "__main__":
    main()
