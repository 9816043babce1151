"""Follow each recipe of CONTRIBUTING in a copy of the package, and check what then comes out."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cases import ROOT
from tests.oracles import Counterfactuals

pytestmark = pytest.mark.slow
COUNTS = np.array([[[200, 60], [70, 90]], [[90, 110], [40, 240]]])
# It prints each way's bounds. The rows' fitted tables are their strata's own, so all must agree.
ASK = """
import json, jax, numpy as np, pandas as pd, jaxbounds as jb
jax.config.update("jax_enable_x64", True)
counts = np.array({counts})
w, x, y = np.repeat(np.indices(counts.shape).reshape(3, -1), counts.ravel(), axis=1)
frame = pd.DataFrame(dict(w=w, x=x, y=y, cluster=np.arange(len(w)) % 300, given=0.0))
frame["given"] = frame.groupby("w").x.transform("mean")
ends = lambda found: [float(found.lower), float(found.upper)]
query, more = jb.{query}(), {more}

def report(**options):
    found = jb.analyze(frame, "x", "y", 0.05, adjust="w", queries="{name}", **more, **options)
    row = found.to_frame().query("query == '{name}' and assumption == 'information'").iloc[0]
    return dict(ends=ends(row), limits=[row.ci_lower, row.ci_upper], text=str(found))

print(json.dumps(dict(
    table=ends(jb.adjusted_bounds(counts, 0.05, query, **more)),
    rows=ends(jb.estimate(counts[w], x, y, 0.05, query, **more)),
    of_counts=report(),
    of_rows=report(propensity="given", model="strata"),
)))
"""


def in_a_copy(folder, edits, **asked):
    """What `ASK` prints, once each file has had each of its lines followed by another."""
    assert len(edits) <= 6
    recipe = (ROOT / "CONTRIBUTING.md").read_text()
    shutil.copytree(ROOT / "jaxbounds", folder / "jaxbounds", ignore=lambda *_: ["__pycache__"])
    for name, changes in edits.items():
        path = folder / "jaxbounds" / name
        if isinstance(changes, Path):
            shutil.copy(changes, path)
            continue
        assert f"`{name}`" in recipe
        for known, added in changes.items():
            assert known in path.read_text()
            path.write_text(path.read_text().replace(known, known + added))
    code = ASK.format(counts=COUNTS.tolist(), **asked)
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


def assert_every_way_gives(found, truth):
    assert found["table"] == pytest.approx(truth, abs=1e-6)
    assert found["rows"] == pytest.approx(truth, abs=1e-6)
    for report in (found["of_counts"], found["of_rows"]):
        assert report["ends"] == pytest.approx(truth, abs=1e-4)
        assert truth[0] - 0.1 < report["limits"][0] < truth[0]
        assert truth[1] < report["limits"][1] < truth[1] + 0.1


def test_a_new_assumption(tmp_path):
    argument = {
        "    outcome_r2: ArrayLike | None = None,\n": "    shift: ArrayLike | None = None,\n",
    }
    by_keyword = argument | {"outcome_r2=outcome_r2": ", shift=shift"}
    by_name = argument | {'"outcome_r2": outcome_r2': ', "shift": shift'}
    entry = (
        '    "shift": AssumptionEntry("shift", "a number from 0", 0, math.inf, serves=MEANS[:4]),\n'
    )
    option = '\n    shift: float | None = option(None, "NUMBER", "The most selection bias.")'
    edits = {
        "engine/assumptions/shift.py": Path(__file__).with_name("shift.py"),
        "support/catalogue.py": {"0, 1, serves=MEANS),\n": entry},
        "api/bounds.py": by_keyword,
        "inference/estimation.py": by_name,
        "inference/confidence.py": by_name,
        "workflow/options/request.py": {'"""What is asked, and at what budget."""\n': option},
    }
    found = in_a_copy(tmp_path, edits, query="ATT", name="att", more={"shift": 0.03})
    treated, controls = COUNTS[:, 1], COUNTS[:, 0]
    adjusted = (treated[:, 1] - treated.sum(1) * controls[:, 1] / controls.sum(1)).sum()
    assert_every_way_gives(found, adjusted / treated.sum() + np.array([-0.03, 0.03]))
    assert "theta = 0.05 bits and shift = 0.03, it is from" in found["of_rows"]["text"]


QUERY = """

@_pytree
@dataclass(frozen=True)
class ATC(_Difference):
    def _objective(self, outcomes, dtype):
        return dataclasses.replace(self._among(None, outcomes, dtype), given=1, kind="atc")
"""
REDUCTION = """

def _on_the_controls(objective, shape):
    treated, control = objective.arms
    values = objective.cost[:, 0]

    def side(values):
        hidden = HiddenOutcome(treated, shape.is_level(control), values)
        return ReducedSide(shape.at_level(control, values.min() - values), [hidden])

    given = shape.at_level(control, xp.ones_like(values))
    return Reduction([side(sign * values) for sign in SIGNS], 2 * xp.ptp(values), given)
"""


def test_a_new_query(tmp_path):
    entry = '    "atc": Entry("ATC", "ATC", contrast=True, conditional=True),\n'
    edits = {
        "queries.py": {
            "import abc\n": "import dataclasses\n",
            "        return self._among(0, outcomes, dtype)\n": QUERY,
        },
        "engine/reductions.py": {
            "for sign in SIGNS], objective.span)\n": REDUCTION,
            "REDUCTIONS = {\n": '    "atc": _on_the_controls,\n',
        },
        "engine/routes.py": {'"att", "causation"': ', "atc"'},
        "support/catalogue.py": {"QUERIES = {\n": entry},
        "__init__.py": {'        "ATT",\n': '        "ATC",\n'},
    }
    found = in_a_copy(tmp_path, edits, query="ATC", name="atc", more={})
    share = COUNTS[:, 0].sum() / COUNTS.sum()
    truth = Counterfactuals(COUNTS, [1, 0]).interval(lambda x, t, c: (x == 0) * (t - c), 0.05)
    assert_every_way_gives(found, np.array(truth) / share)
    assert "the ATC for y = 1 is" in found["of_counts"]["text"]
