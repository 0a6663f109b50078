"""Every form of the same data gives the same model as the command."""

import json
import logging
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hamfit

COMMAND = Path(sys.executable).with_name("hamfit")
SPRING = {"q": "x", "damping": True, "model": "formula"}


def command(*arguments):
    return subprocess.run([COMMAND, *arguments], capture_output=True, text=True)


def test_the_command_and_python_give_the_same_file(spring, tmp_path):
    file = tmp_path / "spring.csv"
    pd.DataFrame(spring).to_csv(file, index=False)
    flags = ["--q", "x", "--damping", "--model", "formula", "--json"]
    printed = command("fit", file, *flags, "-o", tmp_path / "theirs")
    model = hamfit.fit(file, **SPRING)
    model.save(tmp_path / "ours")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()
    assert hamfit.load(tmp_path / "theirs").to_dict() == json.loads(printed.stdout)
    assert [command("show", file).returncode, command("nonsense").returncode] == [1, 2]


def test_frames_dicts_and_arrays_agree(spring, fitted):
    t, x = spring["t"], spring["x"]
    frame = pd.DataFrame(spring)
    forms = [
        (frame.assign(remark="swing", run="a"), {"trajectory": "run"}),
        (frame.set_index("t"), {}),
        (frame.convert_dtypes(), {}),
        (pl.DataFrame(spring), {}),
        (frame.to_records(index=False), {}),
        (x, {"time": t, "names": ["x"]}),
        ([x[:, None]], {"t": [t], "names": ["x"]}),
        (x[None, :, None].tolist(), {"time": t, "names": ["x"]}),
    ]
    for data, keywords in forms:
        assert hamfit.fit(data, **SPRING, **keywords).terms == fitted.terms
    dates = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(t, unit="s")
    for data, keywords in [(pd.DataFrame({"x": x}, index=dates), {}), ({"x": x}, {"t": 0.05})]:
        omega = hamfit.fit(data, **SPRING, **keywords).modes[0].omega
        assert omega == pytest.approx(fitted.modes[0].omega, rel=1e-5)


def test_gaps_and_runs_of_other_lengths_are_fitted(spring):
    x = np.ma.masked_array(spring["x"], np.arange(400) % 17 == 3)
    runs, times = [x, -spring["x"][:300]], [spring["t"], spring["t"][:300]]
    model = hamfit.fit(runs, time=times, names=["x"], **SPRING)
    assert model.to_dict()["trajectories"] == 2 and model.grade == "good"
    assert abs(model.modes[0].omega - 2) < 4 * model.modes[0].omega_error < 0.01


def test_the_proposal_can_be_fitted(root):
    found = hamfit.inspect(root / "data/pendulum.txt")
    assert "--" not in repr(found) and found.arguments["damping"]
    assert (
        hamfit.fit(root / "data/pendulum.txt", **found.arguments, model="formula").grade == "good"
    )


def test_every_flag_of_a_fit_is_a_keyword_and_is_reworded(spring):
    flags = set(re.findall(r"^ +(?:-\w, )?--([a-z-]+)", command("fit", "--help").stdout, re.M))
    flags -= {"output", "config", "json", "help", "quiet", "verbose"}
    assert len(flags) > 30
    for flag in flags:
        assert "--" not in hamfit._wording.in_python(f"give --{flag} again")
        if flag not in ("resume", "force"):
            with pytest.raises(hamfit.HamfitError) as caught:
                hamfit.fit(spring, **{"q": "x", flag.replace("-", "_"): {"no": "such"}})
            assert "unknown key" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"q": "y"}, hamfit.FileError, "has no column `y`"),
        ({"q": 1}, hamfit.UsageError, "`q` takes names"),
        ({"angles": "t"}, hamfit.UsageError, "`angles` names `t`"),
        ({"dampng": True}, hamfit.UsageError, "unknown key `dampng`"),
        ({"effort": float("nan")}, hamfit.UsageError, "`effort`"),
        ({"time": [0.0, 1.0]}, hamfit.FileError, "give columns of one length"),
        ({"energy": "x_dot^2 + k*x^2"}, hamfit.EquationError, "`k`"),
        ({"end": 0.1}, hamfit.DataError, "data"),
    ],
)
def test_errors_are_typed_and_name_arguments(spring, change, kind, words):
    with pytest.raises(kind, match=words) as caught:
        hamfit.fit(spring, **SPRING | change)
    assert isinstance(caught.value, ValueError) and "--" not in str(caught.value)


def test_a_bad_cell_is_named(spring):
    for bad in [np.inf, "oops"]:
        with pytest.raises(hamfit.FileError, match="row 8, column `x`"):
            hamfit.fit(spring | {"x": [*spring["x"][:7], bad, *spring["x"][8:]]}, **SPRING)


def test_notes_are_logged_and_a_doubtful_fit_warns(spring, caplog):
    with caplog.at_level(logging.INFO, "hamfit"), pytest.warns(hamfit.HamfitWarning) as caught:
        model = hamfit.fit(spring, q="x", model="formula")
    assert model.grade != "good" and "`damping=True`" in str(caught[-1].message)
    assert caught[-1].filename == __file__ and "only positions are given" in caplog.text
