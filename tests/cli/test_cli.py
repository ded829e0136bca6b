"""The commands and their exit statuses."""

import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from cells import ROOT, tampered

import obsdesign

TABLE = ROOT / "regions" / "lfp-force.json"


def test_from_init_to_replay(cli, tmp_path):
    design, gains = tmp_path / "design.toml", tmp_path / "out" / "gains.json"
    assert cli("init", tmp_path)[0] == 0
    status, output, _ = cli("design", design, "-o", gains.parent)
    assert status == 0
    assert "never off by more than" in output
    assert "my-cell" in (gains.parent / "certificate.html").read_text()
    status, output, _ = cli("verify", gains, "--json")
    result = json.loads(output)
    assert (status, result["verified"], result["initial_soc_error"]) == (0, True, 1)
    assert result["floor"] < result["soc_error_bound"] < 0.03
    assert all(isinstance(sentence, str) for sentence in result["assumptions"])
    log = obsdesign.simulate(obsdesign.load(gains))
    log.to_csv(tmp_path / "log.csv", index=False)
    options = ["--initial-soc", 0.3, "--baselines", "-o", tmp_path / "soc.csv"]
    status, output, _ = cli("replay", gains, tmp_path / "log.csv", *options)
    assert (status, "The interval ends at" in output) == (0, True)
    replayed = pd.read_csv(tmp_path / "soc.csv")
    assert replayed["soc"][0] == 0.3
    assert replayed["reference_soc"].between(replayed["soc_low"], replayed["soc_high"]).all()
    assert (
        replayed[["soc", "soc_ekf"]].iloc[-1] - log["Reference SOC / 1"].iloc[-1]
    ).abs().max() < 0.005
    assert cli("stress", gains, "--runs", 10)[0] == 0


def test_every_commented_key_of_the_starter_is_valid(cli, tmp_path):
    cli("init", tmp_path)
    lines = (tmp_path / "design.toml").read_text().splitlines()
    keys = [
        line[2:] if line.startswith("# ") and (line[2] == "[" or line.split()[2] == "=") else line
        for line in lines
    ]
    (tmp_path / "design.toml").write_text("\n".join(keys))
    (tmp_path / "thickness.csv").write_text("soc,thickness_mm\n0,0\n1,0.2\n")
    assert obsdesign.design(tmp_path / "design.toml").claim.settling_time_s == 900


def test_a_false_table_exits_1(cli, tmp_path):
    def understate(data):
        data["claim"]["soc_error_bound"] /= 4

    ladder = obsdesign.load(ROOT / "tests" / "released" / "v1-ladder.json")
    path = tampered(ladder, tmp_path, understate)
    status, output, _ = cli("verify", path, "--json")
    assert (status, json.loads(output)["verified"], json.loads(output)["soc_error_bound"]) == (
        1,
        False,
        None,
    )
    assert "REFUTED" in cli("verify", path)[1]
    status, output, _ = cli("stress", path, "--runs", 10)
    assert status == 1
    assert "BROKEN" in output


def test_a_refusal_exits_1_and_writes_no_table(cli, tmp_path):
    cli("init", tmp_path)
    design = tmp_path / "design.toml"
    design.write_text(design.read_text().replace("voltage_v = 0.015", "voltage_v = 1.5"))
    status, _, errors = cli("design", design, "-o", tmp_path / "out")
    assert status == 1
    assert "too flat" in errors
    assert not (tmp_path / "out" / "gains.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["verify", "absent.json"], "absent.json: no such file"),
        (["verify", "design.toml"], "not valid JSON"),
        (["init"], "--force"),
        (["init", "x" * 300 + ".toml"], "too long"),
        (["design", "design.toml", "-o", "design.toml"], "takes a folder"),
        (["design", "design.toml", "-o", "out", "--method", "magic"], "'lmi'"),
        (["replay", TABLE, "design.toml", "-o", "design.toml"], "one of the inputs"),
        (["replay", TABLE, "absent.csv", "-o", "out.csv", "--initial-soc", "70"], "fraction"),
        (["stress", TABLE, "--runs", "0"], "1 or more"),
    ],
)
def test_bad_input_exits_2(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    cli("init")
    status, _, errors = cli(*arguments)
    assert status == 2
    assert message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["design.toml"]


def test_a_name_stays_text_in_the_terminal(cli, tmp_path):
    path = tampered(
        obsdesign.load(TABLE), tmp_path, lambda data: data.update(name="[/bold] \x1b[2J")
    )
    assert "[/bold] ?[2J" in cli("verify", path)[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_outside_the_checkout(tmp_path, source):
    def run(*command, **options):
        return subprocess.run(
            command, check=True, capture_output=True, text=True, cwd=tmp_path, **options
        )

    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", ROOT)
        package = next((tmp_path / "dist").glob("*.whl"))
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
        package,
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    where = run(
        sys.executable, "-c", "import obsdesign; print(obsdesign.__file__)", env=environment
    )
    assert where.stdout.startswith(str(tmp_path))
    run(tmp_path / "site" / "bin" / "obsdesign", "init", env=environment)
    run(
        tmp_path / "site" / "bin" / "obsdesign",
        "design",
        "design.toml",
        "-o",
        "out",
        env=environment,
    )
    assert obsdesign.verify(tmp_path / "out" / "gains.json")
