"""Which jobs share an instance and a curve."""

from tests.pipeline.reports import FLOOR, gathered, job, sweep


def curves(**runs):
    return {
        (instance.label, curve.label): [row["n"] for row in curve.cells]
        for instance in gathered(sweep(**runs))
        for curve in instance.curves
    }


def test_jobs_that_do_not_collide_are_merged():
    merged = curves(a=job(20), b=job(10), c=job(10, "whittle"))
    assert merged == {("m", "lp_update"): [10, 20], ("m", "whittle"): [10]}


def test_jobs_that_collide_or_differ_stay_apart():
    seeds = curves(a=job(10), b=job(20), c=job(10, seed=1))
    assert seeds == {("m", "lp_update [seed=0]"): [10, 20], ("m", "lp_update [seed=1]"): [10]}
    settings = curves(a=job(10), b=job(20, floor=FLOOR | {"rounding": "nearest"}))
    assert [p for _, p in settings] == [f"lp_update [rounding={r}]" for r in ("floor", "nearest")]
    assert list(curves(a=job(), b=job())) == [("m", "lp_update [a]"), ("m", "lp_update [b]")]
    assert [name for name, _ in curves(a=job(10), b=job(20, digest="other"))] == ["m [a]", "m [b]"]
