import io
import json
import zipfile

import numpy as np
import pytest
from brian2 import ms

import brian_events
from brian_events import Limits, Recording, load, measure_edf
from protocols import CircuitProtocol, protocol_of, repeat

from ..circuits import NETWORKS
from ..common import DATA, INH, assert_same, in_ms
from ..samples import MAKERS, sample

V1, V2, V3 = DATA / "v1", DATA / "v2", DATA / "v3"
# What each committed sample must still say, from the reference, a closed form or its own construction.
FACTS = {
    "edf": (lambda r: r.table["onset_ms"], [np.nan, 12.1731, 12.6779, 12.6473]),
    "edf_traces": (lambda r: r.traces["v_mV"][0], -10.5997),
    "edf_bursts": (lambda r: r.table["spikes_per_burst"], 5),
    "prediction": (lambda r: in_ms(r[0].period), 50.586),
    "ring": (lambda r: in_ms(r.period), 51.3467),
    "eprc": (lambda r: in_ms(r.equilibria(-1.5 * ms)[0].lag), 8.9101),
    "entrainment": (lambda r: in_ms(r.lag), 9.3054),
    "tongue": (lambda r: r.table["lag_ms"], 9.3054),
    "sweep": (lambda r: [in_ms(x.onset_inf) for x in r.results], np.array([8, 10]) * np.log(1.2)),
    "robustness": (lambda r: r.survival, 1),
    "design": (lambda r: in_ms(r.period), 56),
    "recorded_edf": (lambda r: r.table["onset_ms"], 7),
    "recorded_eprc": (lambda r: r.table["shift_ms"], 2),
}
FACTS_SINCE_V2 = {
    "stimulus": (lambda r: r.table["time_ms"], [12.645, 42.28]),
    "circuit": (lambda r: in_ms(r.period), 28.47),
    "circuit_prediction": (lambda r: in_ms(r[0].period), 28.47),
    "stability": (lambda r: in_ms(r.period), 28.47),
    "locking_range": (lambda r: list(map(in_ms, r.limits)), [0.99, 1.01]),
    "basins": (lambda r: r.rhythms["share"].sum(), 1),
    "locking": (lambda r: in_ms(r.equilibria(-1.5 * ms)[0].lag) / 10, 0.93),  # from three lags
    "prc": (lambda r: r.table["shift_ms"], [0.156, -1.094]),
    "modulated": (lambda r: r.table["period_ms"][2], 51.3467),
    "own": (lambda r: r.table["gap_ms"], [5, 20]),
}
FACTS_SINCE_V3 = {
    "gait": (lambda r: in_ms(r.orbit.period) / 10, 2.6),  # as was asked, within 0.1 %
    "switching": (
        lambda r: r.rhythms["period_ms"][0],
        NETWORKS["half-centres, inhibitory link 0.2"]["period"],
    ),
    "orbit": (lambda r: in_ms(r.period), 28.47),
    "branch": (lambda r: r.bifurcations["g_max_mS_per_cm2"], 2.97),
    "iprc": (lambda r: in_ms(r.period), 25.4926),
    "recorded_rhythm": (lambda r: r.table["phase"], [0, 0.4]),
    "recorded_prc": (lambda r: r.table["shift_ms"], -10),
}
ALL_FACTS = FACTS | FACTS_SINCE_V2 | FACTS_SINCE_V3


@pytest.mark.parametrize("kind", MAKERS)
def test_save_then_load_is_the_identity(kind, tmp_path):
    sample(kind).save(tmp_path / "result.zip")
    assert_same(sample(kind), load(tmp_path / "result.zip"))


@pytest.mark.parametrize("seed", range(10))
def test_random_results_survive_to_the_last_bit(seed, tmp_path):
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(5, 500) * np.arange(rng.integers(6, 50))
    edf = measure_edf(
        Recording(inputs * ms, (inputs + rng.normal(2, rng.choice([0.01, 50]), len(inputs))) * ms)
    )
    edf.save(tmp_path / "é .zip")
    assert_same(edf, load(tmp_path / "é .zip"))


@pytest.mark.parametrize("path", sorted(DATA.glob("v*/*.zip")), ids=lambda x: x.parent.name + x.stem)
def test_released_files_open_and_draw_without_simulating(path, empty_cache):
    result, (read, expected) = load(path), ALL_FACTS[path.stem]
    np.testing.assert_allclose(read(result), expected, atol=0.01)
    assert {"brian_events", "brian2", "numpy"} <= set(result.provenance.versions)
    assert result.plot().has_data()
    assert not empty_cache.exists()


def test_every_kind_of_result_is_saved_by_some_test():
    public = {
        kind for kind in vars(brian_events).values() if isinstance(kind, type) and hasattr(kind, "save")
    }
    assert {type(sample(kind)) for kind in MAKERS} == public


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[pytest.mark.slow] * (kind == "tongue"))
        for kind in FACTS
        if kind != "prediction" and "recorded" not in kind
    ],
)
@pytest.mark.filterwarnings("ignore:A spot check")
def test_a_saved_run_can_be_repeated(kind):
    read, expected = FACTS[kind]
    again = repeat(old := load(V1 / f"{kind}.zip"))
    np.testing.assert_allclose(read(again), expected, atol=0.01)
    assert all(again.provenance.settings[name] == old.provenance.settings[name] for name in ("dt", "method"))


@pytest.mark.parametrize("kind", ["circuit_prediction", "stability", "locking_range", "locking"])
def test_a_run_saved_in_version_2_can_be_repeated(kind):
    read, expected = FACTS_SINCE_V2[kind]
    np.testing.assert_allclose(read(repeat(load(V2 / f"{kind}.zip"))), expected, atol=0.01)


@pytest.mark.parametrize("kind", ["ring", "circuit", "orbit"])
def test_a_state_saved_in_version_3_starts_a_run(kind):
    old = load(V3 / f"{kind}.zip")
    model = next(iter(old.provenance.recipe.arguments.values()))
    assert in_ms(CircuitProtocol(model, start=old).run().period) == pytest.approx(
        ALL_FACTS[kind][1], abs=0.01
    )


def test_the_model_comes_back():
    assert protocol_of(load(V1 / "edf.zip")).node == INH


def edited(tmp_path, change=lambda document: None, arrays=None):
    with zipfile.ZipFile(V1 / "edf.zip") as old, zipfile.ZipFile(tmp_path / "edited.zip", "w") as new:
        document = json.loads(old.read("result.json"))
        change(document)
        new.writestr("result.json", json.dumps(document))
        for name in set(old.namelist()) - {"result.json"}:
            new.writestr(name, arrays or old.read(name))
    return tmp_path / "edited.zip"


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        load(edited(tmp_path, lambda document: document.update(version=99)))


@pytest.mark.parametrize("share", [0, 0.1, 0.6, 0.999])
def test_a_truncated_file(share, tmp_path):
    data = (V1 / "edf.zip").read_bytes()
    (tmp_path / "cut.zip").write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match="cut short"):
        load(tmp_path / "cut.zip")


def test_loading_builds_only_known_types_and_no_pickles(tmp_path):
    with pytest.raises(ValueError, match="unknown type 'Path'"):
        load(edited(tmp_path, lambda document: document["content"].update(type="Path")))
    np.save(pickled := io.BytesIO(), np.array([{}, {}, {}, {}]), allow_pickle=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        load(edited(tmp_path, arrays=pickled.getvalue()))


def test_an_oversized_file_is_refused():
    with pytest.raises(ValueError, match=r"bytes once unpacked.*Limits.file_bytes="):
        load(V1 / "edf.zip", Limits(file_bytes=1000))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    (tmp_path / "result.zip").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        sample("recorded_edf").save(tmp_path / "result.zip")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
