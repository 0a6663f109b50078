"""Fits beside other threads, under Ctrl-C, and in other processes."""

import multiprocessing
import re
import signal
import subprocess
import sys
import threading
import time

import nbformat
import pytest
from distributed import Client, LocalCluster
from nbclient import NotebookClient

import hamfit

# A fit that would go on for minutes.
ENDLESS = """
import hamfit
def report(progress):
    print("started", flush=True)
model = hamfit.fit(hamfit.generate("henon-heiles"), optimizer="adam", epochs=10**6,
                   patience=10**6, progress=report)
print("interrupted", model.interrupted, model.energy([0, 0, 0, 0]) < 1)
"""


def omega(seed):
    data = hamfit.generate("harmonic-oscillator", trajectories=30, noise=0.001, seed=seed)
    return hamfit.fit(data, model="formula").modes[0].omega


def test_other_threads_run_and_progress_is_reported(capsys):
    ticks, seen, done = [], [], threading.Event()

    def tick():
        while not done.wait(0.001):
            ticks.append(len(seen))

    def report(progress):
        seen.append(progress)
        if len(seen) == 10:
            raise KeyboardInterrupt

    threading.Thread(target=tick, daemon=True).start()
    data = hamfit.generate("pendulum")
    # Reports come at intervals of time, so only a fit that never ends is sure to make several.
    with pytest.warns(hamfit.HamfitWarning, match="stopped early"):
        hamfit.fit(data, optimizer="adam", epochs=10**6, patience=10**6, progress=report)
    done.set()
    assert len(seen) == 10 and seen[-1].passes > seen[0].passes
    # Without the lock, the other thread gets many turns between two reports.
    assert max(ticks.count(n) for n in range(1, len(seen))) > 10

    bar = hamfit._progress.Bar()
    time.sleep(0.6)
    bar(seen[-1])
    assert f"pass {seen[-1].passes}: error" in capsys.readouterr().err


def test_ctrl_c_gives_the_best_model_so_far():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as child:
        assert child.stdout.readline() == "started\n"
        child.send_signal(signal.SIGINT)
        output, errors = child.communicate(timeout=60)
    assert output.endswith("interrupted True True\n") and "stopped early" in errors


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_fit_after_its_parent_has():
    expected = omega(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(omega, [0]).get(timeout=60) == expected


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL)


def test_the_manuals_dask_example_runs_on_two_worker_processes(root):
    (example,) = [block for block in blocks(root / "docs/python.md") if "client.map" in block]
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        with Client(cluster) as client:
            names = {"client": client, "hamfit": hamfit}
            exec(example, names)
            assert all(client.has_what().values())
    assert names["models"][3].terms == names["fit_one"](3).terms


def test_the_readmes_example_runs(root, monkeypatch):
    monkeypatch.chdir(root)
    names = {}
    exec(*blocks(root / "README.md"), names)
    assert names["model"].grade == "good"


@pytest.mark.parametrize("name", ["pendulum", "driven", "solar-system"])
def test_a_notebook_runs_and_shows_its_verdict(root, name):
    notebook = nbformat.read(root / f"docs/notebooks/{name}.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": root / "docs/notebooks"}}).execute()
    assert "The fit is good" in str([cell.get("outputs") for cell in notebook.cells])
