"""Reading a Slurm allocation, with a stand-in for `scontrol`. tests/slurm has the real one."""

from pipeline.graph import slurm


def test_slurms_counts_of_cpus_are_spelt_out(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_NODELIST", "n[1-3]")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "32(x2),16")
    listing = slurm.subprocess.CompletedProcess([], 0, "n1\nn2\nn3\n", "")
    monkeypatch.setattr(slurm.subprocess, "run", lambda *_, **__: listing)
    assert slurm.allocation() == {"n1": 32, "n2": 32, "n3": 16}
