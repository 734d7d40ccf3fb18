"""The arms as a fit's own log leaves them, and the start that they give its model."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.reading import Read
from wcmdp.logs.forward import Dynamics, belief_states, laws_today
from wcmdp.logs.today import Whereabouts, default_today, locate_arms
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN, Beliefs
from wcmdp.model.transforms.uncertain import nearest_beliefs


@dataclass(frozen=True)
class FitArms:
    """The arms of a fit's log, at the end of it."""

    ids: tuple[str, ...]
    whereabouts: Whereabouts
    present: Bools  # [arm], whether the model starts with it

    @classmethod
    def of(cls, read: Read) -> "FitArms":
        panel = read.panel
        ends = read.paired.ends
        arms = locate_arms(panel, default_today(panel), ends.absorbing, ends.patience)
        was_seen = arms.state != NEVER_SEEN
        # An arm that was never seen has a state to start in only among beliefs.
        present = np.where(was_seen, ~ends.departed[arms.state], read.reading.seen_when_acted)
        return cls(panel.arms, arms, present if present.any() else was_seen)

    @property
    def kind(self) -> Ints:
        return self.whereabouts.kind

    @property
    def state(self) -> Ints:
        """[arm], its last logged state, or −1."""
        return self.whereabouts.state

    def with_types(self, kinds: Ints) -> "FitArms":
        return replace(self, whereabouts=replace(self.whereabouts, kind=kinds))

    def start(self, last_counts: Ints) -> Floats:
        """Return the shares [type, state] of the arms that are present, by their last states.

        An arm that was never seen counts for its type, spread over the states as `last_counts` is.
        """
        n_types, n_states = last_counts.shape
        shape = (n_types, n_states + 1)  # the state −1 wraps around to the last column
        cells = np.ravel_multi_index((self.kind, self.state), shape, mode="wrap")
        counts = np.bincount(cells[self.present], minlength=np.prod(shape)).reshape(shape)
        seen = counts[:, :-1]
        never_seen = counts[:, -1:]
        usual_shares = last_counts.sum(axis=0) / last_counts.sum()
        return np.asarray((seen + never_seen * usual_shares) / counts.sum())

    def belief_model(self, beliefs: Beliefs) -> Model:
        """Return the belief MDP that starts from those same arms.

        An arm whose history it has no state for starts in the belief that is nearest to its law.
        """
        arms = self.whereabouts.take(np.flatnonzero(self.present))
        states = belief_states(beliefs, arms)
        by_law = np.flatnonzero(states < 0)
        if len(by_law):
            laws = laws_today(arms.take(by_law), Dynamics.of(beliefs.model, 0))
            states[by_law] = nearest_beliefs(beliefs, laws.rows)[0][laws.of_arm]
        counts = np.bincount(states, minlength=beliefs.n_types * beliefs.size)
        return beliefs.belief_model(counts / counts.sum())
