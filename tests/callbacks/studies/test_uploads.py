import errno
import io
import os
import time

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from callbacks.shell.services import services_of
from callbacks.studies.uploads import ABANDONED_SECONDS, Uploads, safe_name
from surveillance.errors import DiskFullError, InputError

ID = "0123456789abcdef" * 2


@pytest.fixture
def uploads(tmp_path):
    uploads = Uploads(tmp_path / "uploads")
    yield uploads
    uploads.close()


def put(client, content, name="table.csv", upload_id=ID, **options):
    return client.put(
        f"/uploads/{upload_id}", query_string={"role": "data", "name": name}, data=content, **options
    )


def test_uploading_twice_and_then_failing_keeps_the_last_whole_file(make_app, monkeypatch, audit_log):
    app = make_app()
    client, mine = app.server.test_client(), services_of(app).uploads.of("")
    assert [put(client, content).status_code for content in (b"first", b"second")] == [201, 201]

    assert put(client, b"cut o", environ_overrides={"CONTENT_LENGTH": "99"}).status_code == 400
    assert put(client, b"elsewhere", upload_id="%2e%2e").status_code == 400
    monkeypatch.setenv("PREVALENS_MAX_UPLOAD_MB", "1")
    assert "table.csv is too large: the limit is 1 MB" in put(client, bytes(2**20 + 1)).text

    (kept,) = (mine.root / ID).iterdir()
    assert (kept.name, kept.read_bytes()) == ("table.csv", b"second")
    assert audit_log()[0].items() >= {"action": "upload", "file": "table.csv", "bytes": 5}.items()
    assert client.delete(f"/uploads/{ID}").status_code == 204
    assert not kept.exists()


def test_a_full_disk_is_named_and_leaves_no_part(uploads):
    class Overflowing:
        def read(self, size):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InputError, match="full"):
        uploads.of("").receive(ID, "table.csv", Overflowing(), 5)
    assert not any(path.is_file() for path in uploads.root.rglob("*"))


def test_an_upload_expires_unless_it_is_used(tmp_path, monkeypatch):
    monkeypatch.setattr("callbacks.studies.uploads.repeat", lambda *_: None)  # its first sweep may come late
    uploads = Uploads(tmp_path)
    long_ago = time.time() - ABANDONED_SECONDS - 60
    for user in ("returning", "gone"):
        folder = uploads.of(user).receive(ID, "table.csv", io.BytesIO(b"rows"), 4).parent
        os.utime(folder, (long_ago, long_ago))
    uploads.of("returning").files(ID)
    uploads.sweep()
    assert len(uploads.of("returning").files(ID)) == 1
    with pytest.raises(InputError, match="choose them again"):
        uploads.of("gone").files(ID)


@given(st.lists(st.sampled_from([*'./\\:*?"<>| \0\né', "nul", "csv"])).map("".join))
@example("../../accounts.sqlite")
@example("C:\\Users\\table.csv:stream")
@example("..")
@example(".made")
@example("NUL.tar.csv")
@example("é" * 300 + ".csv")
def test_any_name_becomes_a_plain_file_name(name):
    safe = safe_name(name)
    assert 0 < len(safe.encode()) < 200
    assert not set(safe) & set('/\\:*?"<>|\0\n')
    assert not safe.upper().startswith((".", "NUL."))


def test_an_ordinary_name_is_kept():
    assert safe_name("Données 2024 (final).v2.CSV") == "Données 2024 (final).v2.CSV"


def test_an_account_cannot_store_more_than_its_share(make_app, log_in, study, monkeypatch):
    monkeypatch.setenv("PREVALENS_MAX_ACCOUNT_MB", "1")
    app = make_app("first", "second")
    services, first = services_of(app), log_in(app, "first")
    study_id = services.store.add(study, "first")
    services.store.share(study_id, ["second"])
    job_id = services.jobs.submit(study_id, "empirical-bayes")
    services.jobs.cancel(study_id, job_id)
    refused = put(first, bytes(2**20))
    assert (refused.status_code, "Delete a study or an analysis" in refused.text) == (507, True)
    assert put(log_in(app, "second"), bytes(2**20)).status_code == 201  # a shared study is its owner's

    (services.store.folder(study_id) / "large").write_bytes(bytes(2**20))
    with pytest.raises(DiskFullError):
        services.store.add(study, "first")
    with pytest.raises(DiskFullError):
        services.jobs.submit(study_id, "empirical-bayes", {"seed": 1})
    assert services.jobs.submit(study_id, "empirical-bayes") == job_id  # what is there still opens
    services.store.delete(study_id)
    assert put(first, bytes(2**20)).status_code == 201


def test_a_page_that_was_left_keeps_its_uploads_for_minutes_unless_it_comes_back(make_app, monkeypatch):
    app = make_app()
    client, uploads, (left, back) = app.server.test_client(), services_of(app).uploads, ("a" * 32, "b" * 32)
    for upload_id in (left, back):
        client.put(f"/uploads/{upload_id}?role=data&name=table.csv", data="1")
        client.patch(f"/uploads/{upload_id}?left")
    client.patch(f"/uploads/{back}")
    now = time.time()
    for minutes, waiting in ((9, {left, back}), (11, {back})):
        monkeypatch.setattr(time, "time", lambda minutes=minutes: now + 60 * minutes)
        uploads.sweep()
        assert {folder.name for folder in uploads.root.glob("*/*")} == waiting
