"""A real scheduler and worker processes, on loopback."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import fairtwin
from fairtwin._example import DATA, MODEL, SPEC
from tests.support import processes
from tests.support.forests import large_forest
from tests.support.layered import wide_case

distributed = pytest.importorskip("distributed")
# Dask leaves sockets to the garbage collector when its peers are killed.
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def cluster(tmp_path):
    def launch(module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command + local, cwd=tmp_path, **quiet)

    file = str(tmp_path / "scheduler.json")
    scheduler = launch("dask_scheduler", "--port", "0", "--scheduler-file", file)
    workers = [
        launch("dask_worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
        for _ in range(2)
    ]
    try:
        with distributed.Client(scheduler_file=file, timeout=processes.PATIENCE) as client:
            client.wait_for_workers(2, timeout=processes.PATIENCE)
            address = client.scheduler.address
            yield SimpleNamespace(
                client=client, address=address, scheduler=scheduler, workers=workers
            )
    finally:
        for process in (scheduler, *workers):
            process.kill()
            process.wait()


def busy_workers(cluster):
    return sum(
        any(key.startswith("dive") for key in keys) for keys in cluster.client.processing().values()
    )


def test_every_analysis_gives_its_local_result_even_when_a_worker_dies(cli, cluster, tmp_path):
    remote = {"scheduler": cluster.client}
    assert (
        fairtwin.audit(MODEL, DATA, SPEC, **remote).lines == fairtwin.audit(MODEL, DATA, SPEC).lines
    )
    assert fairtwin.worst(MODEL, SPEC, **remote).upper == pytest.approx(0.61, abs=0.01)
    where = ["age=40", "income=60", "years_employed=5", "loan_amount=20"]
    here, there = (
        fairtwin.measure(MODEL, SPEC, where=where, **options) for options in ({}, remote)
    )
    assert there.lower == there.upper == here.lower > 0
    run = cli("check", MODEL, "--spec", SPEC, "--margin", 1, "--scheduler", cluster.address)
    assert run.status == 0
    forest, proof = large_forest(features=5, trees=12), tmp_path / "forest.json"
    assert fairtwin.worst(forest.model, forest.spec, certificate=proof, **remote).closed
    assert fairtwin.verify(proof, forest.model, forest.spec).valid

    case, proof = processes.lengthy(), tmp_path / "proof.json"
    options = {"margin": case.margin, "certificate": proof, "scheduler": cluster.address}
    with ThreadPoolExecutor() as thread:
        running = thread.submit(fairtwin.check, case.model, case.spec, **options)
        processes.wait_until(lambda: busy_workers(cluster) == 2 or running.done())
        cluster.workers[0].kill()
        assert running.result().verdict == "fair"
    assert fairtwin.verify(proof, case.model, case.spec).valid


def test_a_lost_scheduler_gives_unknown(cluster, tmp_path):
    model, spec = processes.endless().save(tmp_path)
    options = ("--margin", 1.5, "--json", "--scheduler", cluster.address)
    with processes.start("check", model, "--spec", spec, *options) as process:
        processes.wait_until(lambda: busy_workers(cluster))
        cluster.client.close()
        cluster.scheduler.kill()
        out, err = process.communicate(timeout=processes.PATIENCE)
    assert (process.returncode, json.loads(out)["verdict"], err) == (3, "unknown", "")
    assert "scheduler was lost" in json.loads(out)["reason"]


@pytest.mark.parametrize("command", ["check", "measure", "audit"])
def test_a_cluster_with_no_worker_says_so(cli, command):
    more = {"check": ["--margin", 1], "audit": [DATA]}.get(command, [])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **options) as empty:
        remote = "--scheduler", empty.scheduler_address, "--timeout", 2
        run = cli(command, MODEL, *more, "--spec", SPEC, *remote)
    assert "The cluster has no worker" in run.out


def test_a_worker_of_another_release_is_named(cli, cluster):
    cluster.client.run(exec, "import fairtwin._engines.cluster as c; c.__version__ = '0'", {})
    run = cli("check", MODEL, "--spec", SPEC, "--margin", 1, "--scheduler", cluster.address)
    assert run.status == 3
    assert "a worker runs fairtwin 0, and" in run.out
    assert "on every worker" in run.out


def test_a_bad_address_is_bad_input(cli):
    run = cli("check", MODEL, "--spec", SPEC, "--scheduler", "nonsense://")
    assert (run.status, run.err.count("\n")) == (2, 1)


def test_a_local_run_opens_no_socket():
    script = (
        "import sys, fairtwin\n"
        "def refuse(event, _): assert not event.startswith('socket.'), event\n"
        "sys.addaudithook(refuse)\n"
        "print(fairtwin.check(*sys.argv[1:], margin=1, workers=2).verdict)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, MODEL, SPEC], capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("fair\n", "")


def test_the_semidefinite_bound_runs_on_a_cluster(cluster, tmp_path):
    case, path = wide_case(), tmp_path / "proof.json"
    options = {"margin": case.margin, "certificate": path, "scheduler": cluster.client}
    assert fairtwin.check(case.model, case.spec, **options).verdict == "fair"
    assert json.loads(path.read_text())["proof"]["method"] == "gaps"
    assert fairtwin.verify(path, case.model, case.spec).valid


def test_a_proof_near_the_rows_runs_on_a_cluster(cluster, tmp_path):
    near, path = {"data": DATA, "radius": 0.25, "changes": 1}, tmp_path / "proof.json"
    there = fairtwin.worst(MODEL, SPEC, **near, certificate=path, scheduler=cluster.client)
    assert there.closed
    assert there.upper == pytest.approx(fairtwin.worst(MODEL, SPEC, **near).upper, rel=0.01)
    assert fairtwin.verify(path, MODEL, SPEC, data=DATA).valid
