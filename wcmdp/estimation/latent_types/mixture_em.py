"""A finite mixture of Markov chains, fitted by EM.

An arm belongs to one class c for all time. Let π[c, s] be the chance of that class together with
the first state s, and P[c] the class's transitions. An arm's likelihood is

    Σ over c of  π[c, its first state] · Π over its pairs of  (the pair's chance under P[c]).

The E step finds each arm's *memberships*, which are the posterior chances of the classes, and from
them each class's expected moves and first states. The M step adds pseudo-counts, and normalizes.

So that SQUAREM can treat it as one point, a mixture is *packed* in one array [class, row, state]:
first the rows of P[c], action by action, and last π[c]. Many are fitted side by side.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.arm_order import order_by_content
from wcmdp.estimation.likelihood import Likelihood, log_prior, sequence_laws
from wcmdp.estimation.pairs import Paired, Pairs
from wcmdp.estimation.squarem import squarem
from wcmdp.estimation.transitions import normalized_or

# Of the log-posterior. Smaller gains are far within what chance alone adds to it.
TOLERANCE = 1e-3
CHANCE_FLOOR = 1e-100  # keeps the logarithm finite where a class rules out what an arm did
# The largest table of pairs by arms that is held dense, which multiplies faster. It takes 160 MB.
DENSE_NUMBERS = 20_000_000


def pack(transitions: Floats, first_chances: Floats) -> Floats:
    """Pack `transitions[..., action, state, next]` and `first_chances[..., state]`."""
    rows = transitions.reshape(*transitions.shape[:-3], -1, transitions.shape[-1])
    return np.concatenate([rows, first_chances[..., None, :]], axis=-2)


def transitions_of(mixtures: Floats) -> Floats:
    """Return P, [..., class, action, state, next]."""
    n_states = mixtures.shape[-1]
    return mixtures[..., :-1, :].reshape(*mixtures.shape[:-2], -1, n_states, n_states)


def first_chances_of(mixtures: Floats) -> Floats:
    """Return π, [..., class, state], as a view."""
    return mixtures[..., -1, :]


def normalize_mixtures(weights: Floats, fallback: Floats) -> Floats:
    """Make mixtures of packed weights. A row of P whose weights are all zero is the fallback's.

    Each row of P sums to 1, but π does so only over all classes together.
    """
    mixtures = normalized_or(weights, fallback)
    first_weights = first_chances_of(weights)
    first_chances_of(mixtures)[:] = first_weights / first_weights.sum(axis=(-2, -1), keepdims=True)
    return mixtures


@dataclass(frozen=True)
class ArmPairs:
    """Some arms of one recorded type, as all that a mixture's likelihood needs of them."""

    arms: Ints  # [arm], its number in the log
    first_state: Ints  # [arm], or −1 if it was never seen
    times: Floats | sparse.csc_array  # [distinct pair, arm], how often the arm made that pair
    likelihood: Likelihood  # of the distinct pairs

    @classmethod
    def of(cls, paired: Paired, arms: Ints, pairs: Pairs) -> "ArmPairs":
        """Tabulate the `pairs` of these `arms`, whose numbers are in rising order."""
        law_shape = paired.law_shape
        cells = np.ravel_multi_index((pairs.sequence, pairs.state, pairs.next_state), law_shape)
        cell_occurs = np.bincount(cells, minlength=np.prod(law_shape)) > 0
        rows = (cell_occurs.cumsum() - 1)[cells]
        columns = np.searchsorted(arms, pairs.arm)
        shape = (cell_occurs.sum(), len(arms))
        times = sparse.csc_array((pairs.times.astype(float), (rows, columns)), shape)
        if np.prod(shape) <= DENSE_NUMBERS:
            times = times.toarray()
        likelihood = Likelihood.of(
            paired.sequences.parts, law_shape, 1, np.flatnonzero(cell_occurs)
        )
        return cls(arms, paired.ends.first_state[arms], times, likelihood)

    def __len__(self) -> int:
        return len(self.arms)

    def take(self, places: Ints) -> "ArmPairs":
        return replace(
            self,
            arms=self.arms[places],
            first_state=self.first_state[places],
            times=self.times[:, places],
        )

    def by_history(self) -> Ints:
        """Return the arms' places, in an order that does not go by their names."""
        entries = sparse.coo_array(self.times)
        cells = self.likelihood.pairs.cells[entries.row]
        by_pairs = order_by_content(entries.col, (cells, entries.data.astype(np.int64)), len(self))
        return np.asarray(by_pairs[np.argsort(self.first_state[by_pairs], kind="stable")])

    def memberships(self, mixture: Floats) -> Floats:
        """Return each arm's posterior chance of each class of one mixture, [class, arm]."""
        memberships, _ = self._classify(mixture[None])
        return np.asarray(memberships[0])

    def log_likelihoods(self, mixtures: Floats) -> Floats:
        """Return the log-likelihood of all the arms under each mixture."""
        _, by_arm = self._classify(mixtures)
        return np.asarray(by_arm.sum(axis=1))

    def expected_counts(self, mixtures: Floats, weights: Floats) -> Floats:
        """Return each class's expected moves and first states, packed as the mixtures are.

        `weights` is [mixture, class, arm]: how much each arm counts in each class.
        """
        n_mixtures, n_classes, _, n_states = mixtures.shape
        transitions = transitions_of(mixtures)
        # Each class of each mixture is one fit, of a single type, to the likelihood of the pairs.
        arm_weights = weights.reshape(n_mixtures * n_classes, len(self))
        chains = transitions.reshape(len(arm_weights), 1, *transitions.shape[2:])
        moves, _ = self.likelihood.e_step(arm_weights @ self.times.T, chains)

        bins = self.first_state + 1  # bin 0 takes the arms that were never seen
        firsts = [np.bincount(bins, row, n_states + 1)[1:] for row in arm_weights]
        first_counts = np.array(firsts, float).reshape(n_mixtures, n_classes, n_states)
        return pack(moves.reshape(transitions.shape), first_counts)

    def find_modes(
        self,
        starts: Floats,
        pseudo_counts: Floats,
        tolerance: float = TOLERANCE,
        arm_weights: Floats | float = 1.0,
    ) -> Floats:
        """Run EM from each mixture in `starts`, and return the modes.

        `pseudo_counts` is packed, and broadcast to the starts. `arm_weights` is [mixture, arm].
        """
        all_pseudo_counts = np.broadcast_to(pseudo_counts, starts.shape)
        all_weights = np.broadcast_to(arm_weights, (len(starts), len(self)))

        def em_step(points: Floats, active: Bools) -> tuple[Floats, Floats]:
            mixtures = points[active]
            weights = all_weights[active]
            prior = all_pseudo_counts[active]
            memberships, by_arm = self._classify(mixtures)
            counts = self.expected_counts(mixtures, memberships * weights[:, None])

            updated = points.copy()
            updated[active] = normalize_mixtures(counts + prior, mixtures)
            log_posteriors = np.zeros(len(points))
            log_posteriors[active] = (by_arm * weights).sum(axis=1) + log_prior(prior, mixtures)
            return updated, log_posteriors

        return squarem(em_step, normalize_mixtures, starts, tolerance)

    def _classify(self, mixtures: Floats) -> tuple[Floats, Floats]:
        """Return the memberships [mixture, class, arm], and the log-likelihoods [mixture, arm]."""
        log_joint = self._log_joint(mixtures)
        largest = log_joint.max(axis=1, keepdims=True)  # taken out, so that exp does not underflow
        odds = np.exp(log_joint - largest)
        sums = odds.sum(axis=1, keepdims=True)
        return odds / sums, (largest + np.log(sums))[:, 0]

    def _log_joint(self, mixtures: Floats) -> Floats:
        """Return the log-chance of a class together with an arm's data, [mixture, class, arm]."""
        pairs = self.likelihood.pairs
        transitions = transitions_of(mixtures)
        laws = transitions.reshape(-1, *transitions.shape[2:])  # of each class of each mixture
        if len(pairs.parts):  # some pairs are longer than an epoch
            laws = np.array([sequence_laws(pairs.parts, chain) for chain in laws])
        pair_chances = laws.reshape(len(laws), -1)[:, pairs.cells]
        of_pairs = np.log(np.maximum(pair_chances, CHANCE_FLOOR)) @ self.times

        # A first state of −1 finds the added last column: the class's chance, whatever the state.
        first_chances = first_chances_of(mixtures)
        class_chances = first_chances.sum(axis=-1, keepdims=True)
        first_chances = np.concatenate([first_chances, class_chances], axis=-1)
        of_first_state = np.log(first_chances + CHANCE_FLOOR)[:, :, self.first_state]
        return np.asarray(of_pairs.reshape(of_first_state.shape) + of_first_state)


def pairs_by_type(paired: Paired, kinds: Ints, n_recorded: int) -> list[ArmPairs]:
    """Tabulate the arms of each recorded type. `kinds` is each arm's recorded type."""
    pairs = paired.pairs
    if n_recorded == 1:
        return [ArmPairs.of(paired, np.flatnonzero(kinds == 0), pairs)]
    return [
        ArmPairs.of(paired, np.flatnonzero(kinds == kind), pairs.take(pairs.kind == kind))
        for kind in range(n_recorded)
    ]
