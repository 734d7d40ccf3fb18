import numpy as np

import wcmdp


def first_actions(policy, problem, times=1, counts=None):
    counts = np.tile(problem.start if counts is None else counts, (times, 1))
    return policy.start(wcmdp.Block(problem, times)).act(0, counts)
