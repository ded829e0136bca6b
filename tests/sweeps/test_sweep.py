"""Sweeps that run: on processes and on Dask, killed and resumed, and with bad workers."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from cells import ROOT

import obsdesign
from obsdesign.sweeps import processes, store
from obsdesign.sweeps.grid import list_cases
from obsdesign.sweeps.job import Job, Outcome

CELL = ROOT / "obsdesign" / "cell" / "starter.toml"
KEY = "errors.voltage_v"
VOLTS = [0.005, 0.01, 0.02, 2.0]  # at 2 V the reading says nothing
OPTIONS = ["--vary", f"{KEY}={','.join(map(str, VOLTS))}", "--target", "3%"]
# Stands in for the worker: per voltage it gives a prepared answer, or misbehaves.
FAKE = """
import json, os, sys, time
answers = json.load(open(sys.argv[1]))
print("ready", flush=True)
for line in sys.stdin:
    answer = answers[str(json.loads(line)["spec"]["errors"]["voltage_v"])]
    if answer == "die":
        os.kill(os.getpid(), 9)
    if answer == "exit":
        sys.exit("out of luck")
    if answer == "hang":
        time.sleep(600)
    if answer == "threads":
        answer = ["invalid", os.environ["OPENBLAS_NUM_THREADS"]]
    print(json.dumps(answer), flush=True)
"""


def sweep(folder, volts=VOLTS, **options):
    return obsdesign.sweep(CELL, folder, vary={KEY: volts}, target=0.03, **options)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*.*")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("reference"), workers=1)


@pytest.fixture
def answers(reference, tmp_path, monkeypatch):
    """Puts in a worker that repeats the reference's outcomes, but for those that are given."""
    known = {
        p.values[KEY]: [p.status, p.path.read_text() if p.path else p.message]
        for p in reference.points
    }

    def prepare(changes=()):
        (tmp_path / "answers").write_text(json.dumps(known | dict(changes)))
        return known

    command = (sys.executable, "-S", "-c", FAKE, tmp_path / "answers")
    monkeypatch.setattr(processes, "_COMMAND", command)
    prepare()
    return prepare


def test_a_sweep_gives_the_tables_of_design_and_names_the_loosest(reference):
    spec = obsdesign.Spec.from_file(CELL)
    errors = obsdesign.Errors(voltage_v=0.01, current_a=0.03)
    table = obsdesign.design(spec.model_copy(update={"errors": errors}))
    (loosest,) = reference.loosest
    assert loosest.path.read_text() == table.to_json()
    frame = reference.to_pandas()
    assert list(frame["status"]) == ["verified"] * 3 + ["no certificate"]
    assert list(frame["soc_error_bound"] <= 0.03) == [True, True, False, False]
    with (reference.folder / "summary.csv").open() as stream:
        row = list(csv.DictReader(stream))[1]
    assert float(row["soc_error_bound"]) == table.claim.soc_error_bound
    assert (row["loosest"], reference.folder / row["table"]) == ("1", loosest.path)


def test_a_sweep_says_how_often_to_charge_and_with_what_sensor(tmp_path):
    # The starter has none of these keys.
    vary = {"design.full_charge_every_h": [1, 2], "errors.current_share": [0.001, 0.003]}
    vary |= {KEY: [0.05], "design.full_soc": [0.93]}
    result = obsdesign.sweep(CELL, tmp_path, vary=vary, target=0.037, workers=1)
    for point in result.points:
        hours, share = list(point.values.values())[:2]
        expected = 0.02 / 2 + 0.03 * hours / 3 + share * 2 * 2
        assert point.soc_error_bound == pytest.approx(expected, rel=0.05)
    assert [list(point.values.values())[:2] for point in result.loosest] == [[1, 0.003], [2, 0.001]]
    assert result.answer.count("with its full charges") == 2


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="it finds the workers in /proc")
def test_a_killed_script_leaves_no_worker_and_resumes_to_the_same_files(reference, tmp_path):
    psutil, folder = pytest.importorskip("psutil"), tmp_path / "out"
    # With no `if __name__ == "__main__"`, as a first script would be.
    (tmp_path / "script.py").write_text(
        f"import obsdesign\nobsdesign.sweep({str(CELL)!r}, {str(folder)!r}, "
        f"vary={ {KEY: VOLTS} }, workers=2)"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], env=environment) as script:
        wait_until(lambda: list(folder.glob("results/*.json")) or script.poll() is not None)
        workers = [child.pid for child in psutil.Process(script.pid).children()]
        script.send_signal(signal.SIGKILL)
    assert len(workers) == 2
    wait_until(lambda: not any(map(is_running, workers)))
    kept = len(list(folder.glob("results/*.json")))
    assert 0 < kept < len(VOLTS)
    assert sweep(folder, workers=1).reused == kept
    assert files(folder) == files(reference.folder)


@pytest.fixture
def cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("obsdesign.sweeps.cluster._IDLE_S", 0.5)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    ) as local:
        yield local


def test_a_dask_cluster_gives_the_same_files(reference, cluster, tmp_path):
    sweep(tmp_path, cluster=cluster.scheduler_address)
    assert files(tmp_path) == files(reference.folder)


def test_a_cluster_outlives_a_crash_and_one_with_no_worker_is_given_up(answers, cluster, tmp_path):
    answers({0.005: "die"})
    result = sweep(tmp_path / "out", cluster=cluster.scheduler_address)
    assert [point.status for point in result.points][:3] == ["failed", "verified", "verified"]
    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers)
    result = sweep(tmp_path / "out", cluster=cluster.scheduler_address, timeout_s=0.1)
    assert (result.reused, "no worker" in result.points[0].message) == (3, True)


def test_an_address_with_no_scheduler_is_bad_input(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("obsdesign.sweeps.cluster._CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(obsdesign.InputError, match="no Dask scheduler answers"):
            sweep(tmp_path, cluster=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_bad_workers_do_not_stop_the_rest_and_their_designs_are_retried(
    reference, answers, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    answers({0.005: "die", 0.02: "hang", 2.0: "exit", 3.0: "threads"})
    result = sweep(tmp_path / "out", [*VOLTS, 3.0], workers=1, timeout_s=2)
    assert [point.message for point in result.points] == [
        "The worker was killed by signal 9.",
        "",
        "Stopped after 2 s; allow a longer timeout.",
        "The worker ended with status 1. out of luck",
        "1",
    ]
    assert "run again" in result.answer
    answers()
    assert sweep(tmp_path / "out").reused == 1
    assert files(tmp_path / "out") == files(reference.folder)


def understated(text):
    data = json.loads(text)
    data["claim"]["soc_error_bound"] /= 2
    return json.dumps(data)


def test_a_false_table_from_a_worker_is_not_stored(answers, tmp_path):
    known = answers()
    lies = {0.005: ["verified", "{"], 0.01: known[0.005]}
    answers(lies | {0.02: ["verified", understated(known[0.02][1])]})
    points = sweep(tmp_path / "out", VOLTS[:3]).points
    for point, word in zip(points, ["damaged", "another model", "refuted"], strict=True):
        assert (point.status, point.soc_error_bound, word in point.message) == (
            "failed",
            None,
            True,
        )
    assert list((tmp_path / "out").glob("*/*")) == []


@pytest.mark.parametrize("damage", ["cut", "lost", "record", "refusal", "swapped", "forged"])
def test_a_damaged_or_tampered_result_is_redone(reference, answers, tmp_path, damage):
    folder = shutil.copytree(reference.folder, tmp_path / "out")
    job = list_cases(CELL, {KEY: [0.02]})[0].job
    record, table = (folder / part / f"{job.key}.json" for part in ("results", "tables"))
    if damage == "cut":
        table.write_bytes(table.read_bytes()[:999])
    elif damage == "lost":
        table.unlink()
    elif damage == "record":
        record.write_text("[]")
    elif damage == "refusal":
        record.write_text(record.read_text().replace("null", '"Impossible."'))
    else:  # with a hash to match, so that only the checks can tell
        other = reference.points[0].path.read_text()
        table.write_text(other if damage == "swapped" else understated(table.read_text()))
        record.write_text(store._record(job, Outcome("verified", table.read_text())))
    result = sweep(folder)
    assert (result.reused, result.redone) == (3, 1)
    assert files(folder) == files(reference.folder)


def test_an_interrupt_ends_a_hanging_worker_and_leaves_no_old_summary(answers, tmp_path):
    def interrupt(text):
        if text.startswith("Designing: 2"):
            raise KeyboardInterrupt

    answers({0.02: "hang"})
    sweep(tmp_path / "out", VOLTS[:1])
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "out", workers=1, progress=interrupt)
    assert sorted(path.parent.name for path in files(tmp_path / "out")) == [
        *["results"] * 2,
        *["tables"] * 2,
    ]


def test_a_file_that_a_spec_names_travels_with_it_and_is_part_of_the_key(tmp_path):
    shutil.copy(ROOT / "obsdesign" / "health" / "starter.toml", tmp_path / "design.toml")
    jobs = []
    for text in ("{}", "{"):
        (tmp_path / "soc.json").write_text(text)
        jobs.append(list_cases(tmp_path / "design.toml", {"health.soc_table": ["soc.json"]})[0].job)
    (tmp_path / "soc.json").unlink()
    assert jobs[0].key != jobs[1].key
    assert jobs[0].run().text.startswith("health.soc_table: soc.json: not a gain table")


def test_a_worker_of_another_version_refuses():
    job = json.loads(list_cases(CELL, {})[0].job.text) | {"version": "99"}
    status, message = Job(json.dumps(job)).run()
    assert (status, "install 99" in message) == ("failed", True)


def test_the_command_answers_and_its_status_tells(cli, reference, answers, tmp_path):
    start = ["sweep", CELL, "-o", tmp_path / "out"]
    status, output, _ = cli(*start, *OPTIONS)
    assert (status, files(tmp_path / "out")) == (0, files(reference.folder))
    assert f"meet 3 points:\n  {KEY} = 0.01 (" in output
    status, output, _ = cli(*start, *OPTIONS[:2], "--target", "0.001")
    assert (status, "No design meets 0.1 points" in output) == (1, True)
    status, output, _ = cli(*start, tmp_path / "missing.toml", "--vary", f"{KEY}=0.01,-1", "--json")
    statuses = [row["status"] for row in json.loads(output)["rows"]]
    assert (status, statuses) == (2, ["verified", "invalid", "invalid", "invalid"])
