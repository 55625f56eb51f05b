"""The process's own cores and memory, and a compile cache that has been damaged."""

import contextlib
import os
import subprocess
import sys

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from submax.core import machine
from submax.io.results.drafts import replacing


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/jobs/42\n", {"jobs/memory.max": 2**30, "jobs/42/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/slurm/job\n", {"memory/slurm/job/memory.limit_in_bytes": 2**30}),
        ("4:memory:/docker/hidden\n", {"memory/memory.limit_in_bytes": 2**30}),
    ],
)
def test_the_limit_of_a_nested_or_old_control_group(own, files, tmp_path, monkeypatch):
    for name, content in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(ValueError, match="needs about 1.5 GiB"):
        machine.require_memory(1.5 * 2**30, "this", "do less")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_all_cores_means_the_allowed_ones():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert machine.job_count(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.slow
def test_an_emptied_cache_index_is_written_anew(tmp_path):
    code = "import submax.core.jit as j, submax; j.compiler.load(); "
    code += "print(submax.Modular([2])([0]), j.compiling.seconds > 0)"

    def run():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split()

    run()
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert [run(), run()] == [["2.0", "True"], ["2.0", "False"]]


def test_a_limit_on_the_data_segment(monkeypatch):
    if not hasattr(psutil, "RLIMIT_DATA"):
        pytest.skip("needs resource limits")
    limit = psutil.Process().memory_info().data + 2**29
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, kind: (limit if kind == psutil.RLIMIT_DATA else -1, -1))
    with pytest.raises(ValueError, match=r"0\.5 GiB is free"):
        machine.require_memory(2**30, "this", "do less")


def test_calls_that_overlap_give_blas_its_threads_back():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    machine._libraries(with_scipy=True)
    with threadpool_limits(2, "blas"), contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        before = counts()
        first.enter_context(machine.serial_blas)
        second.enter_context(machine.serial_blas)
        first.close()
        assert min(counts()) == 1
        second.close()
        assert counts() == before


def test_the_draft_of_a_killed_writer_is_cleared(tmp_path):
    code = "import os, sys\nfrom submax.io.results.drafts import replacing\nwith replacing(sys.argv[1]): os._exit(1)"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"])
    assert len(os.listdir(tmp_path)) == 1
    with replacing(tmp_path / "b.csv"), replacing(tmp_path / "c.csv"):  # that of a living one stays
        pass
    assert sorted(os.listdir(tmp_path)) == ["b.csv", "c.csv"]
