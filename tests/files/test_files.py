"""Design files, tables and logs as people save them, and errors that name the fix."""

import json

import jsonschema
import pytest
from cells import ROOT, tampered

import obsdesign
from obsdesign import InputError
from obsdesign.api.inputs import json_schema
from obsdesign.files.text import write_atomically

DESIGN = """
[cell]
capacity_ah = 2.0
soc_range = [0.1, 0.9]
ocv = { file = "ocv.csv" }
r0_ohm = 0.02
rc = [{ r_ohm = 0.01, tau_s = 20.0 }]
[operation]
sample_time_s = 1.0
max_discharge_a = 4.0
max_charge_a = 2.0
[errors]
voltage_v = 0.01
current_a = 0.01
"""
OCV = "soc,ocv_v\n0,3.0\n0.5,3.65\n1,4.2\n"


def read(folder, design=DESIGN, ocv=OCV):
    (folder / "design.toml").write_text(design)
    (folder / "ocv.csv").write_bytes(ocv if isinstance(ocv, bytes) else ocv.encode())
    return obsdesign.Spec.from_file(folder / "design.toml")


@pytest.mark.parametrize(
    "ocv",
    [
        OCV.encode("utf-8-sig"),
        OCV.encode("utf-16"),
        OCV.encode("utf-16-le"),
        ("Zelle bei 25 \u00b0C\n\n" + OCV).encode("cp1252"),
        OCV.replace("\n", "\r\n"),
        OCV.replace("ocv_v\n", "ocv\n-,V\n"),
        "soc,ocv,remark\n0,3.0,empty\n0.5,3.65,\n1,4.2,full\n",
        OCV.replace(",", ";").replace(".", ","),
        OCV.replace(",", "\t"),
        OCV.replace("\n", ",\n,,\n"),
        "# measured at rest\nOCV / V, SOC\n4.2, 1\n3.65, 0.5\n3.65, 0.5\n3.0, 0\n",
        '"soc","ocv_v"\n"0","3.0"\n"0.5","3.65"\n"1","4.2"',
    ],
)
def test_ordinary_tables_read_like_the_clean_one(tmp_path, ocv):
    curve = read(tmp_path, ocv=ocv).cell.ocv
    assert (curve.soc, curve.values) == ((0, 0.5, 1), (3, 3.65, 4.2))


def test_a_long_table_over_temperature(tmp_path):
    ocv = "temperature_c,soc,ocv_v\n40,0,3.1\n0,1,4.0\n0,0,3.0\n40,1,4.3\n"
    assert read(tmp_path, ocv=ocv).cell.ocv(0.5, 10) == pytest.approx(3.55)


@pytest.mark.parametrize(
    ("ocv", "message"),
    [
        ("", "it is empty"),
        ("soc,ocv\n", "no rows of numbers"),
        (b"\x89PNG\0\0\x81", "not a text file"),
        ("0,3\n1,4\n", "line 1: put a header"),
        ("soc,ocv\n0,3\n10,4\n", "a fraction or percent.*--unit soc=%"),
        ("soc (%),ocv\n0,3\n1,4\n", "marked as percent.*--unit soc=1"),
        ("soc,ocv\n0,3\n#DIV/0!,3.5\n1,4\n", "line 3.*not a number"),
        ("soc,ocv\n0,6000\n1,8000\n", "no unit.*--unit value=mV"),
        ("soc,ocv\n0,3\n0.5,x\n1,4\n", "line 3, column 'ocv': 'x' is not a number"),
        ("soc,ocv\n0,x\n0.05,3\n1,4\n", "line 2, column 'ocv'"),
        ("soc,ocv\n0,3\n0.5,\n1,4\n", "line 3.*no value"),
        ("soc,ocv\n0,3\n0,3.1\n1,4\n", "another value"),
        ("soc,ocv\n0,3\n0,5,3,6\n1,4\n", "line 3: more cells"),
        ("soc,up,down\n0,3,3\n1,4,4\n", "any of 'up', 'down'.*--column value=up"),
        ("soc,ocv\n0.2,3\n1,4\n", "covers SOC 0.2 to 1"),
        ("soc,temp,ocv\n0,0,3\n1,0,4\n0,20,3\n", "share no range of SOC: at 20 degC"),
    ],
)
def test_faulty_tables(tmp_path, ocv, message):
    with pytest.raises(InputError, match=rf"design\.toml.*cell\.ocv.*{message}"):
        read(tmp_path, ocv=ocv)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity_ah", "capacity", "cell.capacity: unknown key; did you mean 'capacity_ah'"),
        ("tau_s", "tua_s", r"cell.rc\[0\].tua_s: unknown key; did you mean 'tau_s'"),
        ("[errors]", "[error]", "did you mean 'errors'"),
        ("file =", "fiel =", "did you mean 'file'"),
        ("[operation]", "sample_time_s = 1\n[operation]", "did you mean 'operation.sample_time_s'"),
        ("current_a = 0.01", "", "errors.current_a: missing"),
        ("= 2.0\nsoc", "= -2.0\nsoc", "cell.capacity_ah: .*greater than 0"),
        ("= 0.01\ncurrent", "= nan\ncurrent", "errors.voltage_v"),
        ("= 0.01\ncurrent", "= true\ncurrent", "errors.voltage_v: must be a number"),
        ("[0.1, 0.9]", "[10, 90]", "soc_range.*fractions"),
        ("tau_s = 20.0", "tau_s = 20.0, c_farad = 1", "exactly one"),
        ('{ file = "ocv.csv" }', '"ocv.csv"', "write { file ="),
        ('"ocv.csv"', '"absent.csv"', "absent.csv: no such file"),
        ('{ file = "ocv.csv" }', "{ soc = [1, 0], values = [4, 3] }", "must rise"),
        ('{ file = "ocv.csv" }', "{ soc = [0, 1], values = [3] }", "must hold 2 numbers"),
        ("r0_ohm = 0.02", "r0_ohm = { temperature_c = [-100, 0], values = [1, 1] }", "-99"),
        ("[cell]", "[cell", "not valid TOML.*line 2"),
        ("[cell]", "[design]\nmax_gain = { volts = 1 }\n[cell]", "no output is named 'volts'"),
    ],
)
def test_faulty_design_files(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"design\.toml: .*{message}"):
        read(tmp_path, DESIGN.replace(old, new))


def test_a_design_file_in_a_legacy_encoding_is_not_guessed(tmp_path):
    (tmp_path / "design.toml").write_bytes(
        'name = "\u042f\u0447\u0435\u0439\u043a\u0430"'.encode("cp1251")
    )
    with pytest.raises(InputError, match="save it as UTF-8"):
        obsdesign.Spec.from_file(tmp_path / "design.toml")


def test_python_constructors_explain_too():
    with pytest.raises(InputError, match="did you mean 'tau_s'"):
        obsdesign.RcPair(r_ohm=0.01, tau=3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(format_version=3), "upgrade"),
        (lambda data: data.update(format_version=2), "must be 1 for what"),
        (lambda data: data.pop("format"), "not a gain table"),
        (lambda data: data["observer"].update(corrects_rc="no"), "corrects_rc"),
        (lambda data: data["model"]["cell"].update(ocv="\ud800"), "cell.ocv"),
        (lambda data: data.pop("proof"), "proof: missing"),
        (lambda data: data["claim"].update(soc_error_bound=float("nan")), "soc_error_bound"),
        (lambda data: data["observer"]["stages"][0]["gains"][0].pop(), "shape"),
        (lambda data: data["observer"].update(sample_time_s=10**400), "sample_time_s"),
        (lambda data: data["model"]["cell"].update(ocv={"file": "ocv.csv"}), "not name a file"),
    ],
)
def test_malformed_gain_tables(example_table, tmp_path, change, message):
    with pytest.raises(InputError, match=rf"tampered\.json: .*{message}"):
        obsdesign.load(tampered(example_table("own-gains"), tmp_path, change))


@pytest.mark.parametrize("text", ["", "{", "[" * 100_000, '{"format": 1, "format": 2}'])
def test_broken_json(tmp_path, text):
    (tmp_path / "gains.json").write_text(text)
    with pytest.raises(InputError, match="not valid JSON"):
        obsdesign.load(tmp_path / "gains.json")


def test_the_published_schema_describes_the_tables():
    schema = json.loads((ROOT / "docs" / "gains.schema.json").read_text())
    current = json_schema()
    assert {name: list(d["properties"]) for name, d in schema["$defs"].items()} == {
        name: list(d["properties"]) for name, d in current["$defs"].items()
    }
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    for path in (ROOT / "regions").glob("*.json"):
        data = json.loads(path.read_text())
        validator.validate(data)
    data["claim"]["soc_error_bound"] = -1
    assert not validator.is_valid(data)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "gains.json", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_atomically(tmp_path / "gains.json", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("gains.json", "old")]
