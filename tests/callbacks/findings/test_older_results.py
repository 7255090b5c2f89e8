"""Results saved by the first release lack the newer layers, and must still show."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from callbacks.findings import area_story, areas_tab, findings_panel
from callbacks.map.map_frame import frame
from callbacks.map.map_layers import shared_layers
from callbacks.shell import session
from callbacks.shell.view import View
from surveillance import wording
from workers.jobs import Jobs
from workers.store import Store

SAVED = Path(__file__).resolve().parents[2] / "fixtures" / "format-1" / "studies"
JOBS = sorted((path.parents[1].name, path.name) for path in SAVED.glob("*/jobs/*"))


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("older")
    shutil.copytree(SAVED, folder / "studies")
    with Jobs(Store(folder)) as jobs:
        yield jobs


@pytest.mark.parametrize(("study", "job"), JOBS)
def test_every_map_table_and_card_has_its_numbers(jobs, monkeypatch, study, job):
    monkeypatch.setattr(session, "open_result", jobs.result)
    view = View(study=study, job=job)
    scene, result = view.scene(), jobs.result(study, job)
    assert not scene.has("estimate")
    assert frame(view)["layer"] == result.main_layer
    for layer in shared_layers(view.fits()):
        drawn = frame(view.model_copy(update={"layer": layer}))
        assert 0 <= min(drawn["panes"][0]["fills"]) <= max(drawn["panes"][0]["fills"]) < len(drawn["fills"])

    quoted, unit = scene.estimate or "crude", scene.terms.unit()
    sheet = areas_tab.area_sheet(scene, result.rows)
    np.testing.assert_allclose(sheet.frame[quoted], unit.scaled(result.layer(quoted)[result.rows]), atol=1e-3)
    row = result.rows[0]
    assert area_story.quote(scene, row)[1] == unit.text(result.layer(quoted)[row])
    assert wording.headline(wording.Shown.of(result))[0].startswith("The overall")
    assert findings_panel.TABS["clusters" if scene.has("cluster") else "model"](view)
