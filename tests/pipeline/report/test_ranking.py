"""Ranks and gains come from the paired differences."""

import pyarrow as pa

from pipeline.storage import tables
from tests.pipeline.reports import cell, drawn, model, run, sweep


def pair(policy, other, difference, p_value):
    ends = {"difference_low": difference - 0.01, "difference_high": difference + 0.01}
    label = {"instance": "m", "n": 10, "policy": policy, "other": other}
    return label | ends | {"difference": difference, "p_value": p_value}


def page(gaps, pairs, **options):
    inputs = run([model()], [cell(10, gap, policy) for policy, gap in gaps.items()], **options)
    return drawn(inputs | {"comparisons": tables.from_rows(pairs, tables.COMPARISONS)})


def test_overlapping_intervals_do_not_hide_a_paired_difference():
    said = page({"a": 1.05, "b": 1.0}, [pair("a", "b", 0.05, 1e-7)]).words
    assert "b is best: it earns 0.05 [0.04, 0.06] per arm more than a." in said
    assert "m · N = 10 b 1 1 a 2 1.05 0.05 [0.04, 0.06] b" in said


def test_ranks_allow_for_the_number_of_comparisons():
    pairs = [pair("a", "b", -0.02, 0.04), pair("a", "c", -1, 1e-9), pair("b", "c", -0.98, 0.03)]
    shown = page({"a": 1.0, "b": 1.02, "c": 2.0}, pairs, figure="ranking")
    (axes,) = shown.panels["ranking-m"]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["1. a", "1. b", "2. c"]
    assert "no policy is shown to be better than a, b." in shown.words
    assert "b 1 1.02 0.02 [0.01, 0.03]" in shown.words


def test_gains_are_per_arm_in_total_and_as_a_share():
    said = page({"a": 0.1, "rest": 0.5}, [pair("a", "rest", -0.4, 0.0)]).words
    assert "over rest a 0.4 [0.39, 0.41] 4 [3.9, 4.1] 80.0%" in said
    assert "a gains 4 [3.9, 4.1] on all 10 arms, which is 80.0%" in said


def test_a_baseline_at_the_bound_leaves_no_share_to_gain():
    said = page({"a": 0.0, "rest": 0.0}, [pair("a", "rest", 0, 1)]).words
    assert "over rest a 0 [" in said and "Share of the possible gain" not in said


def test_policies_of_different_jobs_are_ranked_if_they_were_compared():
    jobs = {
        p: run([model()], [cell(10, gap, p)], figure="ranking") for p, gap in [("a", 2), ("b", 1)]
    }
    assert "it needs several policies with one seed" in drawn(sweep(**jobs)).words
    across = pa.Table.from_pylist([pair("a", "b", 1.0, 0.0) | {"run": "a", "other_run": "b"}])
    assert "b is best: it earns 1 [" in drawn(sweep(**jobs) | {"comparisons": across}).words
