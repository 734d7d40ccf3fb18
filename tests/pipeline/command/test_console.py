"""The table that a run or a sweep prints."""

import re

import pytest

from pipeline.analysis.loading import report_inputs
from pipeline.command import console
from tests.pipeline.sweeps import power_law, write


def printed(capsys, *arguments):
    inputs = report_inputs(write(*arguments))
    capsys.readouterr()
    console.show_results(inputs, inputs["records"])
    table = capsys.readouterr().out.strip().split("\n\n")[0]
    return [re.split(r"  +", line) for line in table.split("\n")]


def test_a_sweep_over_n_prints_one_rate(tmp_path, capsys):
    header, row = printed(capsys, tmp_path, "-m model=two_state policy=lp_update n=10,100,1000")
    assert header == ["instance", "policy", "rate", "95% interval", "largest N", "gap there"]
    assert (row[2], *row[4:]) == ("N^-1.00", "1,000", "0.002 [0.0018, 0.0024]")


@pytest.mark.filterwarnings("ignore:replicas are missing")  # only the tables were written
def test_few_sizes_print_each_cell_with_its_jobs_values_and_training(tmp_path, capsys):
    line = "-m model=two_state policy=lookahead policy.lookahead.effort=10,2 n=[4,100]"
    header, *rows = printed(capsys, tmp_path, line)
    assert header == ["instance", "effort", "policy", "N", "gap", "reward", "bound", "training"]
    assert [(row[1], row[3], row[5], row[7]) for row in rows] == [
        (effort, n, reward, "12.5 s")
        for effort in ("2", "10")
        for n, reward in [("4", "4.5"), ("100", "4.9")]
    ]


def test_no_instance_is_dropped(tmp_path, capsys):
    def law(cell, config):
        return cell.instance.settings["seed"] != 7 and power_law(cell, config)

    line = "model=random model.states=2 +grid.seed=${range:70} policy=lp_update n=10"
    _, *rows = printed(capsys, tmp_path, line, law)
    assert [row[0] for row in rows] == [f"random seed={seed} states=2" for seed in range(70)]
    assert rows[7][1:] == ["(no result)"]
