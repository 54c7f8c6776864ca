"""Files as people save and type them, and the objects that they already have."""

import json
import warnings
from contextlib import suppress

import jsonschema
import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import simulator
from simulator import Detector, Gate, Scenario, ScenarioError, ScenarioWarning, Source
from simulator.formats.schema import json_schema
from simulator.formats.yaml_reader import Document
from tests.random_scenarios import scenarios
from tests.support import EPR, GALLERY, GALLERY_FILES, ROOT, gallery, one_qubit

SAMPLES = [EPR, GALLERY / "zeno.yaml", GALLERY / "swapping.yaml", GALLERY / "feedback.qasm"]


def records(path):
    return simulator.load(path).run(trials=30, engine="events").records


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(tmp_path, sample, encoding, newline):
    text = sample.read_text().replace(" deg", "°").replace("256 ms", "256000 µs").replace("\n", newline)
    (tmp_path / sample.name).write_bytes(text.encode(encoding, "replace"))
    assert records(tmp_path / sample.name).equals(records(sample))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "epr.yaml",
            {
                "10 deg": "10deg",
                "10 ns": "10ns",
                "12 ns": "0.012 μs",
                "theta1": "θ1",
                "theta2": "the\u0301ta",
                " - ": " − ",
                "5000": "5_000",
            },
        ),
        (
            "epr.yaml",
            {"10 deg": "π/18", "5000": "5e3", "*sy": "*2i*sy/2j", ": ": ":\u00a0", "  alice": "\u00a0\u00a0alice"},
        ),
        ("zeno.yaml", {"n: 16": "n: 2*2^3", "ket('0')": "ket(‘0’)", "pi/": "π/", "name: Zeno": "---\nname: “Zeno”"}),
        ("swapping.yaml", {"zz: kron(Z, Z)": "zz: “kron(Z, Z)”", "true": "yes", "ghz(2)": "[0.7071, 0, 0, 0.7071]"}),
        (
            "chsh.yaml",
            {
                "{settings: [Z, X], duration: 1 ns}": "&slow {settings: [Z, X], duration: 1 ns}",
                "], duration: 1 ns}\n\n": "], <<: *slow}\n\n",
            },
        ),
        ("feedback.qasm", {'"stdgates.inc"': "“stdgates.inc”", "-1.1": "−1.1"}),
    ],
)
def test_typing(tmp_path, name, changes):
    text = (GALLERY / name).read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert records(tmp_path / name).equals(records(GALLERY / name))


def test_a_guessed_code_page_is_said(tmp_path):
    text = EPR.read_text().replace("name: EPR", "name: Опыт")
    (tmp_path / "s.yaml").write_bytes(text.encode("cp1251", "replace"))
    with pytest.warns(ScenarioWarning, match="s.yaml: this is not UTF-8, and as Windows-1252 it has `Îïûò`"):
        simulator.load(tmp_path / "s.yaml")
    (tmp_path / "s.yaml").write_bytes(b"name: \x81\x8d")
    with pytest.raises(ScenarioError, match="not text in UTF-8"):
        simulator.load(tmp_path / "s.yaml")


def test_devices_named_no_and_on(tmp_path):
    (tmp_path / "s.yaml").write_text(EPR.read_text().replace("alice", "no").replace("bob", "on"))
    assert records(tmp_path / "s.yaml").column_names == ["trial", "no", "on"]


def test_json_with_tabs_and_escapes(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(gallery("epr").to_dict() | {"name": "EPR 🎲"}, indent="\t"))
    assert simulator.load(tmp_path / "s.json").name == "EPR 🎲"
    assert records(tmp_path / "s.json").equals(records(EPR))


def test_a_large_file_reads_like_a_small_one_and_a_huge_one_is_refused(tmp_path):
    for megabytes, name in ((1, "large.yaml"), (17, "huge.yaml")):
        (tmp_path / name).write_text(EPR.read_text() + "# filler \n" * 10**5 * megabytes)
    assert records(tmp_path / "large.yaml").equals(records(EPR))
    with pytest.raises(ScenarioError, match="limit of 16 MB"):
        simulator.load(tmp_path / "huge.yaml")


_SCRAPS = st.sampled_from(
    [*"[]{}:,-#&*!|>'\"%@`?\t\n ;()$", "null", "1e999", "<<: ", "&a ", "*a", "\n---\n", "\x00", "q", "0"]
) | st.text(max_size=3)


@settings(max_examples=settings().max_examples * 6)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.floats(0.2, 1), st.integers(0, 12), _SCRAPS), min_size=1, max_size=3),
)
def test_any_text_gives_a_scenario_or_a_scenario_error(tmp_path_factory, sample, edits):
    text = sample.read_text()
    for place, length, scrap in edits:
        at = int(place * len(text))
        text = text[:at] + scrap + text[at + length :]
    path = tmp_path_factory.getbasetemp() / f"fuzz{sample.suffix}"
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings(), suppress(ScenarioError):
        warnings.simplefilter("ignore", ScenarioWarning)
        assert isinstance(simulator.load(path), Scenario)


@given(document=scenarios(linked=True))
def test_a_saved_scenario_gives_the_same_records(tmp_path_factory, document):
    path, scenario = tmp_path_factory.mktemp("saved") / "s.yaml", simulator.load(document)
    scenario.save(path)
    assert records(path).equals(scenario.run(trials=30, engine="events").records)
    with pytest.raises(ScenarioError, match="exists"):
        scenario.save(path)


@pytest.mark.parametrize("text", ["say “hello”, “you”: a\u00a0b", "1.50", "true", "line\n“two”\n", "a: [b(", ""])
def test_saved_text_comes_back_as_it_was(tmp_path, text):
    simulator.load(one_qubit(top={"name": text or "x", "description": text})).save(tmp_path / "s.yaml")
    again = simulator.load(tmp_path / "s.yaml")
    assert (again.name, again.description) == (text or "x", text)


def test_qutip_scipy_and_numpy_objects(tmp_path):
    def build(state, gate, observable, **dimension):
        devices = [
            Source("s", particles=("spin", "flag"), state=state, **dimension),
            Gate("g", unitary=gate),
            Detector("d", particles=["spin", "flag"], observable=observable),
        ]
        return Scenario(devices, {"spin": ["s", "d"], "flag": ["s", "g", "d"]}, statistics={"m": "mean(d)"})

    ket, operator = qutip.tensor(qutip.basis(3, 0), qutip.basis(2, 1)), qutip.tensor(qutip.jmat(1, "x"), qutip.sigmaz())
    typed = build("basis(6, 1)", "X", "kron(jx(1), Z)", dimension=[3, 2]).run(trials=30).records
    build(ket, sparse.csr_array([[0, 1], [1, 0]]), operator).save(tmp_path / "s.yaml")
    assert records(tmp_path / "s.yaml").equals(typed)
    assert (
        build(ket.full(), qutip.sigmax(), operator.full(), dimension=np.array([3, 2]))
        .run(trials=30)
        .records.equals(typed)
    )
    assert build(qutip.ket2dm(ket), "X", operator).run(trials=30).records.equals(typed)
    with pytest.raises(ScenarioError, match="dimension 2×3, but the particles have 3×2"):
        build(ket, "X", operator.permute([1, 0]))
    with pytest.raises(ScenarioError, match="262,144"):
        build(ket, sparse.eye_array(10**6), operator)


def test_pandas():
    frame = gallery("stern-gerlach").run(trials=50).to_pandas()
    assert list(frame.columns) == ["trial", "z1", "x", "z2"]
    assert frame["x"].isna().equals(frame["z1"] < 0)


def test_the_published_schema_is_current_and_fits_the_gallery():
    published = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
    assert published == json_schema(), "Write it again, as docs/development.md says."
    for path in (path for path in GALLERY_FILES if path.suffix == ".yaml"):
        jsonschema.validate(Document(path.read_text(), "").data, published)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(one_qubit(d={"observabel": "Z"}), published)
