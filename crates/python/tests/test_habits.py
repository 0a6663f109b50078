"""What a user of Python expects of labels, times, files, Ctrl-C and warnings."""

import datetime as dt
import os
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hamfit

MILLISECONDS = np.arange(0, 500, 50)
SPANS = MILLISECONDS.astype("timedelta64[ms]")
DATES = np.datetime64("2024-03-31T00:59:59.800") + SPANS
ZONED = pd.DatetimeIndex(DATES, tz="UTC").tz_convert("Europe/Paris")
FORMS = {
    "timedelta64": SPANS,
    "datetime64": DATES,
    "pandas spans": pd.to_timedelta(SPANS),
    "pandas zones": pd.Series(ZONED),
    "timestamps": list(ZONED),
    "timedelta": SPANS.tolist(),
    "datetime": DATES.tolist(),
    "arrow spans": pa.array(SPANS),
    "arrow dates": pa.chunked_array([pa.array(ZONED)]),
    "polars": pl.Series(SPANS),
    "ISO dates": DATES.astype(str).tolist(),
    "ISO zones": [time.isoformat() for time in ZONED],
    "ISO spans": [f"PT{n / 1000}S" for n in MILLISECONDS],
}


def test_a_row_is_read_by_its_labels(fitted):
    frame = pd.DataFrame({"who": ["a"], "x_dot": [2.0], "x": [0.5]})
    row, state = frame.iloc[0], [0.5, 2.0]
    for labelled in [row, next(frame.itertuples()), frame.to_records()[0]]:
        assert fitted.energy(labelled) == fitted.energy(state)
    assert fitted.energy(pa.table(frame)) == fitted.energy(state)
    assert fitted.energy(pd.Series(state)) == fitted.energy(state)
    assert (fitted.vector_field(0, row) == fitted.vector_field(0, state)).all()
    with pytest.raises(hamfit.UsageError, match="no column `x_dot`"):
        fitted.energy(pd.Series({"v": 2.0, "x": 0.5}))


@pytest.mark.parametrize("form", FORMS)
def test_times_are_seconds_in_a_simulation_and_in_data(fitted, form):
    expected = fitted.simulate([0.5, 0], MILLISECONDS / 1000)
    assert np.allclose(fitted.simulate([0.5, 0], FORMS[form]), expected, rtol=0, atol=1e-12)
    for followed in [
        fitted.follow({"t": FORMS[form], "x": expected[:, 0]}),
        fitted.follow({"x": expected[:, 0]}, t=FORMS[form]),
    ]:
        assert np.allclose(followed["t"], MILLISECONDS / 1000, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "interval",
    [SPANS[1], dt.timedelta(seconds=0.05), pd.Timedelta("50ms"), pa.array(SPANS)[1], "PT0.05S"],
)
def test_an_interval_may_be_a_duration(fitted, spring, interval):
    for key in ["dt", "t"]:
        followed = fitted.follow({"x": spring["x"]}, **{key: interval})
        assert followed["t"][1] == 0.05
    assert fitted.follow(spring, start=interval)["t"][0] == 0.05
    assert hamfit.generate("pendulum", trajectories=1, dt=interval)["t"][1] == 0.05


@pytest.mark.parametrize("wrong", [DATES[0], np.timedelta64(1, "M"), np.timedelta64(1)])
def test_what_is_no_span_of_seconds_is_refused(spring, wrong):
    with pytest.raises(hamfit.UsageError, match="`dt`"):
        hamfit.fit({"x": spring["x"]}, q="x", dt=wrong)


def test_long_labels_stay_apart(fitted, spring):
    frame = pd.concat([pd.DataFrame(spring).assign(run=2**60 + n) for n in range(3)])
    assert fitted.follow(frame, trajectory="run")["trajectory"].max() == 2


def test_a_users_file_is_replaced_only_by_force(fitted, spring, tmp_path):
    path = tmp_path / "data.csv"

    def fit(path, **more):
        hamfit.fit(spring, q="x", damping=True, model="formula", checkpoint=path, **more)

    for save in [fit, fitted.report().save, fitted.save]:
        path.write_text("t,x\n0,1\n")
        with pytest.raises(hamfit.FileError, match="force=True"):
            save(path)
        assert path.read_text() == "t,x\n0,1\n"
        save(path, force=True)
    fitted.save(path)
    assert hamfit.load(path).terms == fitted.terms


@pytest.mark.parametrize("work", ["simulate", "generate"])
def test_ctrl_c_stops_work_that_would_take_hours(fitted, work):
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        if work == "simulate":
            fitted.simulate([0.5, 0], np.arange(1000) * 1e5, damping=False)
        else:
            hamfit.generate("pendulum", trajectories=1, steps=1000, dt=1e4)
    assert fitted.simulate([0.5, 0], [0, 1]).shape == (2, 2)


def test_ctrl_c_can_end_a_loop_of_fits_and_no_finished_model_is_lost(fitted, tmp_path):
    def interrupt(progress):
        raise KeyboardInterrupt

    endless = {"optimizer": "adam", "epochs": 10**6, "patience": 10**6, "progress": interrupt}
    with pytest.raises(KeyboardInterrupt) as caught:
        hamfit.fit(hamfit.generate("pendulum"), on_interrupt="raise", **endless)
    assert caught.value.model.interrupted
    fitted.save(tmp_path / "model")
    with pytest.raises(hamfit.FileError):
        caught.value.model.save(tmp_path / "model")


@pytest.mark.filterwarnings("always")
def test_a_warning_is_raised_in_the_thread_that_caused_it(fitted, monkeypatch):
    seen, done = [], threading.Event()
    monkeypatch.setattr(warnings, "showwarning", lambda *_: seen.append(threading.get_ident()))

    def innocent():
        while not done.is_set():
            fitted.energy([0.1, 0])

    thread = threading.Thread(target=innocent)
    thread.start()
    for _ in range(200):
        fitted.simulate([50, 0], [0, 1])
    done.set()
    thread.join()
    assert seen == [threading.get_ident()] * 200


def test_a_parameter_may_have_a_comma_in_its_name():
    t, name = np.arange(0, 12, 0.1), "k, left (N/m)"
    runs = [{"t": t, "x": np.cos(k**0.5 * t), name: k + 0 * t} for k in [1, 2, 4, 3]]
    model = hamfit.fit(runs, q="x", parameter=name, model="formula")
    for inputs in [{name: 2.25}, pd.Series({name: 2.25})]:
        assert model.simulate([1, 0], [0, 1], inputs)[1, 0] == pytest.approx(np.cos(1.5), abs=1e-5)
    with pytest.raises(hamfit.UsageError, match=r"keyword\(s\) k, left"):
        model.energy([1, 0])
