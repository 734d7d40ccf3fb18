"""Write calls.csv, a made-up log with a row only at a call. Its patients are of two kinds."""

import csv
from pathlib import Path

import numpy as np

PATIENTS, WEEKS = 1000, 40
# [kind, action, state]: the chance of being on track next week. Calls help only the second kind.
ON_TRACK = np.array([[[0.03, 0.6], [0.05, 0.6]], [[0.15, 0.9], [0.85, 0.95]]])

rng = np.random.default_rng(0)
kind, state = 1 * (rng.random(PATIENTS) < 0.6), rng.integers(2, size=PATIENTS)
with Path("calls.csv").open("w", newline="") as file:
    rows = csv.writer(file)
    rows.writerow(["id", "week", "state", "action"])
    for week in range(WEEKS):
        called = 1 * (rng.random(PATIENTS) < 0.25)
        for patient in np.flatnonzero(called):
            rows.writerow([f"P{patient:04}", week, ("lapsed", "on track")[state[patient]], "call"])
        state = 1 * (rng.random(PATIENTS) < ON_TRACK[kind, called, state])
