"""Whole runs on the embedded Ray."""

import ipaddress
import json
import shlex
import signal
from contextlib import suppress

import psutil
import pyarrow.parquet as pq
import pytest

import pipeline
import wcmdp
from pipeline.storage.tables import SCHEMAS
from tests.closed_forms import two_state_gap
from tests.pipeline.commands import UNDRAWN, assert_rows, finish, run, start, wait_for_blocks
from wcmdp import families


def test_the_quick_start_shows_the_papers_point(quick_start):
    folder, out, err = quick_start
    rates = {(r["instance"], r["policy"]): r for r in pipeline.load(folder, "rates").to_pylist()}
    for key, rate in rates.items():
        expected = -1 if key == ("non_degenerate", "lp_update") else -0.5
        assert rate["regime"] == "power"
        assert rate["exponent"] == pytest.approx(expected, abs=0.05)
        assert rate["predicted_exponent"] == expected
    assert len(rates) == 4
    for cell in pipeline.load(folder).to_pylist():  # no rate is that of a fixed remainder
        assert cell["gap_se"] * cell["replicas"] ** 0.5 > 0.01 * cell["gap_mean"]
    assert f"N^{rates['non_degenerate', 'lp_update']['exponent']:.2f}" in out
    assert f"{folder.name}/report.html" in out
    assert all(line.startswith("Instances: 2") or " gone" in line for line in err.splitlines())


def test_the_summary_matches_the_closed_form(quick_start):
    summary = pipeline.load(quick_start[0]).to_pylist()
    cells = [c for c in summary if (c["instance"], c["policy"]) == ("degenerate", "lp_update")]
    assert cells
    for cell in cells:
        exact = two_state_gap(0.5, cell["n"])
        assert cell["bound"] == pytest.approx(1)
        assert abs(cell["gap_mean"] - exact) <= cell["gap_high"] - cell["gap_low"]


def test_files_have_their_declared_schema_and_version(quick_start):
    folder = quick_start[0]
    for name, schema in SCHEMAS.items():
        stored = pq.read_schema(
            next(folder.glob("replicas/*" if name == "replicas" else f"{name}.*"))
        )
        assert list(stored)[: len(schema)] == list(schema)
        assert stored.metadata[b"wcmdp.format_version"] == b"1"
    record = json.loads((folder / "run.json").read_text())
    assert (record["seed"], record["config"]["replicas"]) == (0, 2000)
    assert record["versions"]["wcmdp"] == wcmdp.__version__


def test_the_report_is_rebuilt_from_the_tables_alone(quick_start):
    page = quick_start[0] / "report.html"
    first = page.read_bytes()
    page.unlink()
    run("report", quick_start[0], cwd=quick_start[0])
    assert page.read_bytes() == first


def test_a_run_stays_on_loopback_and_resumes_after_ctrl_c_and_a_kill(tmp_path):
    options = ["model=random", "policy=lp_update", "n=[30,10]", "replicas=1000", "ray.block_size=5"]
    process = start(*options, "out=run", cwd=tmp_path)
    wait_for_blocks(process, tmp_path / "run", 5)
    process.send_signal(signal.SIGSTOP)  # hold the run while we look at it
    family = psutil.Process(process.pid).children(recursive=True)
    addresses = []
    for member in (psutil.Process(process.pid), *family):
        with suppress(psutil.NoSuchProcess):
            assert not any(word.endswith("dashboard.py") for word in member.cmdline())
            addresses += [
                end.ip for c in member.net_connections() for end in (c.laddr, c.raddr) if end
            ]
    assert addresses
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    _, err = run(*options, "out=run", cwd=tmp_path, status=2)
    assert "another run is writing" in err

    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGCONT)
    _, err = finish(process, 130)
    assert_all_gone(family)
    resume = shlex.split(err.partition("To resume: wcmdp ")[2])
    assert resume == [*options, "out=run"]

    process = start(*resume, cwd=tmp_path)
    wait_for_blocks(process, tmp_path / "run", len(list(tmp_path.glob("run/replicas/*"))) + 5)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert_all_gone(family)
    finish(process, -signal.SIGKILL)

    _, err = run(*options[:-1], "out=run", "ray.num_cpus=1", prelude=UNDRAWN, cwd=tmp_path)
    assert "Reusing" in err
    for n in (10, 30):
        assert_rows(tmp_path / "run", "lp_update", families.random(), wcmdp.LPUpdate(), n, 1000)


def assert_all_gone(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    for _ in range(100):  # agents that Ray leaves behind stay for a minute
        if not any(map(running, processes)):
            return
        psutil.wait_procs(processes, timeout=0.2)
    pytest.fail(f"left behind: {[p.cmdline()[:2] for p in processes if running(p)]}")


LEARNER = """
import wcmdp

class Learner(wcmdp.Myopic):
    def train(self, problem):
        with open({log!r}, "a") as log:
            print(problem.n, file=log)
        return self
"""


def test_training_and_a_model_for_each_n_give_the_librarys_rows(tmp_path):
    options = ["model=heterogeneous", "model.types=null", "model.horizon=3", "n=[2,12]"]
    options += ["policy=[lookahead,id]", "policy.lookahead.effort=0.002", "replicas=20", "out=run"]
    (tmp_path / "learner.py").write_text(LEARNER.format(log=str(tmp_path / "trainings")))
    options += ["+policy.own._target_=learner.Learner"]
    options += ["+replicas_by_policy.id=6", "ray.block_size=7"]
    run(*options, cwd=tmp_path)
    for n in (2, 12):
        model = families.heterogeneous(n, horizon=3)
        assert_rows(tmp_path / "run", "lookahead", model, wcmdp.Lookahead(0.002), n, 20)
        assert_rows(tmp_path / "run", "id", model, wcmdp.IDPolicy(), n, 6)
        assert_rows(tmp_path / "run", "own", model, wcmdp.Myopic(), n, 20)
    assert sorted((tmp_path / "trainings").read_text().split()) == ["12", "2"]
    trained = pipeline.load(tmp_path / "run")["training_seconds"].to_pylist()
    assert trained[:2] == [None, None] and min(trained[2:]) > 0
