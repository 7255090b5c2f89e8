import errno
import os
from dataclasses import replace
from itertools import count

import pytest

from surveillance.errors import InputError
from workers.paths import NotFound
from workers.store import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


def test_a_study_is_listed_for_its_owner_and_chosen_colleagues(store, study):
    first, second = store.add(study, "a"), store.add(study, "b", example="county")
    assert [entry.id for entry in store.list()] == [second, first]
    assert [entry.id for entry in store.list("a")] == [first]
    assert store.list("") == []
    store.share(second, ["a"])
    assert [entry.example for entry in Store(store.root).list("a")] == ["county", ""]
    store.share(second, [])
    store.give(first, "b")
    assert store.list("a") == []


def test_renaming_changes_the_open_study(store, study):
    study_id = store.add(study)
    assert store.open(study_id) is store.open(study_id)
    store.rename(study_id, "  ../Year\n6 ")
    assert store.open(study_id).about.title == store.entry(study_id).title == "../Year 6"
    with pytest.raises(InputError, match="title"):
        store.rename(study_id, " ")


def test_only_an_identical_study_of_the_same_owner_is_reused(store, study):
    first = store.add(study, "a")
    store.share(first, ["b"])
    assert store.add(study, "a", reuse=True) == first
    assert store.add(study, "b", reuse=True) != first
    assert store.add(replace(study, cells=study.cells.assign(unmeasured=1.0)), "a", reuse=True) != first
    assert len(list((store.root / "studies").iterdir())) == 3


@pytest.mark.parametrize("bad", ["", "..", "../studies", "0" * 16, "0" * 16 + "\n", None, 7, ["0" * 16]])
def test_unknown_and_malformed_ids_are_not_found(store, study, bad):
    study_id = store.add(study)
    for use in (store.entry, store.open, store.delete, lambda job: store.open_result(study_id, job)):
        with pytest.raises(NotFound):
            use(bad)
    assert len(store.list()) == 1


def test_a_study_deleted_by_another_process_is_not_served_from_memory(store, study):
    study_id = store.add(study)
    store.open(study_id)
    Store(store.root).delete(study_id)
    with pytest.raises(NotFound):
        store.open(study_id)


@pytest.mark.parametrize("damage", ["{", "{}", "[]", '{"format": 1}', '{"format": 99}'])
def test_one_unreadable_study_does_not_hide_the_others(store, study, damage):
    good, bad = store.add(study), store.add(study)
    (store.folder(bad) / "entry.json").write_text(damage, "utf-8")
    assert [entry.id for entry in store.list()] == [good]
    with pytest.raises(InputError, match=r"damaged|newer release"):
        store.open(bad)


def test_leftovers_of_a_killed_process_are_removed(store):
    studies = store.root / "studies"
    for name in (".deleted-1", ".draft-old", ".draft-new"):
        (studies / name / "data").mkdir(parents=True)
    os.utime(studies / ".draft-old", (0, 0))
    Store(store.root)
    assert [path.name for path in studies.iterdir()] == [".draft-new"]


def test_an_unusable_data_folder_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--data-dir"):
        Store(tmp_path / "file")


def test_a_geography_is_stored_once_and_goes_with_its_last_study(store, study):
    other = replace(study, areas=study.areas.assign(status="no_data", region="North"))
    ids = store.add(study), store.add(other)
    assert len(list(store.root.rglob("edges.parquet"))) == 1
    store.delete(ids[0])
    assert store.open(ids[1]).areas.equals(other.areas) and store.open(ids[1]).edges.equals(study.edges)
    store.delete(ids[1])
    assert not list(store.root.rglob("*.parquet"))


def test_a_disk_that_fills_at_any_write_leaves_the_store_as_it_was(store, study, monkeypatch):
    study_id = store.add(study)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in store.root.rglob("*")}

    def write(descriptor):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    before = contents()
    monkeypatch.setattr(os, "fsync", write)
    elsewhere = replace(study, areas=study.areas.assign(name="Elsewhere"))
    for room in range(7):  # a study is five files, and its geography two
        writes = count()
        with pytest.raises(InputError, match="is full"):
            store.add(elsewhere)
        with pytest.raises(InputError, match="is full"):
            store.rename(study_id, "Another title")
        assert contents() == before, room
    store.delete(study_id)  # the way out needs no room
    assert store.list() == []
