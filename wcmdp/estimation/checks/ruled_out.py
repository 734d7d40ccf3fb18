"""The check that the log has no pair to which the template gives no chance.

The fit gives such a move the chance that the log shows. So repairs that nobody logged would become
arms that heal by themselves.
"""

from collections.abc import Sequence

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.checks import Check
from wcmdp.estimation.checks.sample import positions_by_type
from wcmdp.estimation.pairs import Paired, Pairs
from wcmdp.estimation.reading import Read
from wcmdp.estimation.transitions import open_to_any_move

NAME = "ruled-out moves"


def ruled_out_moves(read: Read, template: Floats | None) -> Check:
    """Check the pairs against `template[type or 1, action, state, next]`."""
    if template is not None:
        template = open_to_any_move(template)
    if template is None or template.all():
        return Check(NAME, True, "The template rules out no move.")
    pairs = read.paired.pairs
    ruled_out = pairs.take(ruled_out_pairs(read.paired, template))
    if not len(ruled_out.arm):
        return Check(NAME, True, "The log has no move that the template rules out.")

    states = read.panel.states
    actions = read.panel.actions
    moves = np.zeros(template.shape[1:], np.int64)
    np.add.at(moves, (ruled_out.action, ruled_out.state, ruled_out.next_state), ruled_out.times)
    action, state, next_state = np.unravel_index(moves.argmax(), moves.shape)
    n_commonest = moves.max()
    n_from_there = pairs.times[(pairs.action == action) & (pairs.state == state)].sum()
    noun = "moves" if pairs.length.max() == 1 else "pairs"
    fact = (
        f"The template rules out {moves.sum():,} of the log's {pairs.times.sum():,} {noun}. The "
        f"commonest is from {states[state]!r} to {states[next_state]!r} under {actions[action]!r}, "
        f"in {n_commonest:,} of {n_from_there:,} cases ({100 * n_commonest / n_from_there:.3g}%)"
    )
    advice = "correct the log, or give such moves a chance in the template"
    if (unlogged := _likeliest_unlogged(ruled_out, template)) is not None:
        advice = (
            f"if an action was not logged, give unlogged={actions[unlogged]}, and else {advice}"
        )
    return Check(NAME, False, f"{fact}; {advice}.")


def ruled_out_pairs(paired: Paired, template: Floats) -> Bools:
    """[pair], whether the template gives it no chance, by any way through its gap."""
    pairs = paired.pairs
    if len(paired.sequences) == template.shape[1]:  # every pair is one epoch long
        is_impossible = np.broadcast_to(template == 0, paired.counts.shape)
        return np.asarray(is_impossible[pairs.kind, pairs.sequence, pairs.state, pairs.next_state])

    from wcmdp.estimation.likelihood import sequence_laws  # only a log with gaps loads the kernels

    parts = paired.sequences.parts
    is_ruled_out = np.zeros(len(pairs.arm), bool)
    by_type: Sequence[Ints | slice] = [slice(None)]
    if len(template) > 1:
        by_type = positions_by_type(pairs)
    for transitions, of_type in zip(template, by_type, strict=False):
        is_impossible = sequence_laws(parts, transitions) == 0
        places = (pairs.sequence[of_type], pairs.state[of_type], pairs.next_state[of_type])
        is_ruled_out[of_type] = is_impossible[places]
    return is_ruled_out


def _likeliest_unlogged(ruled_out: Pairs, template: Floats) -> int | None:
    """Return the action that best explains the moves at rest, or None if no action could."""
    at_rest = ruled_out.take(ruled_out.action == 0)
    chances = template.mean(axis=0)[1:, at_rest.state, at_rest.next_state]  # [action, pair]
    if not chances.size:
        return None
    # Across a gap, an action may explain a pair that it cannot make in one move.
    if not chances.any() and (at_rest.length == 1).all():
        return None
    return 1 + int(chances.sum(axis=1).argmax())
