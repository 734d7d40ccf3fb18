"""What goes to a cluster, and which copy a node then uses."""

import subprocess
import sys
import zipfile

from pipeline.graph import shipping
from tests.pipeline.graph.test_surroundings import write


def test_libraries_are_not_shipped(tmp_path):
    archive = shipping.pack(tmp_path / "code.zip", {"numpy", "functools", "json"})
    tops = {name.partition("/")[0] for name in zipfile.ZipFile(archive).namelist()}
    assert tops == {"wcmdp", "pipeline", "spare-plugins.json"}


def test_a_kernel_that_is_deleted_meanwhile_is_left_out(tmp_path):
    write(tmp_path, {"__pycache__/simplex/current.nbi": "index"})
    (tmp_path / "__pycache__/simplex/outdated.nbc").symlink_to(tmp_path / "gone")
    expected = {"wcmdp/kernels/__pycache__/simplex/current.nbi": b"index"}
    assert shipping._compiled_kernels(tmp_path) == expected


def test_a_node_keeps_its_own_copy_unless_the_source_differs(tmp_path, monkeypatch):
    names = ("same_there", "older_there", "absent_there")
    write(tmp_path / "driver", {f"{name}/__init__.py": "X = 2" for name in names})
    node = {"same_there/__init__.py": "X = 2", "older_there/__init__.py": "X = 1"}
    write(tmp_path / "node", node)
    monkeypatch.syspath_prepend(tmp_path / "driver")
    zipfile.ZipFile(shipping.pack(tmp_path / "code.zip", set(names))).extractall(tmp_path / "sent")
    script = f"""
import sys; sys.path.append({str(tmp_path / "node")!r})
import pipeline.graph
for name in {names}: print(__import__(name).__file__.removeprefix({str(tmp_path)!r}).split("/")[1])
"""
    used = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "sent", text=True)
    assert used.split() == ["node", "sent", "sent"]
