"""One small model, to be given in many forms."""

import numpy as np

import wcmdp

STATES, ACTIONS = ["good", "worn", "broken"], ["run", "repair"]
P = np.array([[[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]], [[1, 0, 0], [0.8, 0.2, 0], [0.5, 0, 0.5]]])
R = np.array([[9.0, 5], [7, 3], [0, -2]])
C = np.array([[[0, 1], [0, 1], [0, 2.0]]])
FIELDS = {"transitions": P, "rewards": R, "costs": C, "budgets": [0.25], "initial": [0.25, 0, 0.75]}


def pumps(**changes):
    return wcmdp.Model(**FIELDS | {"horizon": 5} | changes)
