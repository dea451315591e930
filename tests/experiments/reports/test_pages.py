"""Each kind of page, in a browser."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.reporting import write_run_report
from morphfe.experiments.reports.model import model_page, modes_page
from morphfe.experiments.reports.page import Page
from morphfe.experiments.reports.run import summary_html
from morphfe.experiments.reports.sections.verdict import verdict
from morphfe.experiments.reports.validation import differences_by_step, displacement_difference
from morphfe.fullorder.rve.modes import BucklingMode
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.accuracy import Errors
from tests.experiments.reports.browser import LAPTOP, PHONE
from tests.helpers import DATA, case_of, rectangle, solved, summary

HOSTILE = [
    '<img src="x.png" id="planted">',
    "</style><script>document.title='planted'</script>",
    "\" id='planted' id=\"planted",
    "_$\\x$ `<b id=planted>`",
    "W" * 60,
]
RUNS = ["hybrid", "solid", "regions", "zones", "resolved", "stopped", "release 1"]
KINDS = [*RUNS, "validation", "localize", "model", "modes", "study", "wide table"]


def solid_case():
    return case_of(
        material={"plane": "stress"},
        structure=rectangle(8, 2, 1),
        support=[{"at": [0, 0], "name": HOSTILE[0], "ux": 0, "uy": 0}, {"at": [8, 0], "name": "roller", "uy": 0}],
        load=[{"body": [0, -0.002]}, {"at": [3, 2], "name": HOSTILE[1], "force": [0, -0.02]}],
        probe=[{"name": name, "at": [number, 1]} for number, name in enumerate(HOSTILE[2:], 1)],
        solver={"steps": 20, "path": [0, 1, 0]},
    )


def block(**tables):
    supports = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -0.3}]
    return case_of(True, **{"structure": rectangle(4, 4, 2), "support": supports, "solver": {"steps": 2}} | tables)


def wide_table():
    page = Page(HOSTILE[4])
    for columns in (2, 4, 7, 12, 30):
        page.table([{f"column_{number}": -1.2345e-10 for number in range(columns)} | dict(zip(HOSTILE, HOSTILE))] * 2)
        page.table([{f"c{number}": -1.2345e-10 for number in range(columns)}])
    page.facts(dict(zip(HOSTILE, HOSTILE)))
    return page


@pytest.fixture(scope="module")
def pages(tmp_path_factory, short_beam, cell, shipped):
    """The file of each kind."""
    root = tmp_path_factory.mktemp("pages")
    beam = short_beam.changed(probe=[{"name": HOSTILE[0], "at": [32, 0]}])
    morphfe.validate(beam, root / "validation")
    grip = [{"rectangle": {"x": [0, 4], "y": [0, 2]}, "solid": True}]
    overloaded = case_of(structure=rectangle(2, 2, 2), support=[{"on": "boundary", "ux": "-2 * x", "uy": 0}])
    Job.checked(solid_case()).execute(root / "solid")
    Job.checked(block(region=grip, solver={"steps": 2, "path": [0, 1, 0]}), "exact").execute(root / "regions")
    zone = [{"on": "top", "resolved": True}]
    Job.checked(block(structure=rectangle(4, 8, 2), region=zone), "exact").execute(root / "zones")
    Job.checked(block(), "resolved").execute(root / "resolved")
    Job.checked(overloaded).execute(root / "stopped")
    old = shutil.copytree(DATA / "format_1/killed/hybrid", root / "release 1")
    write_run_report(StoredRun.open(old), old, {"case": HOSTILE[0], "converged": False, "failure": "It was killed."})
    morphfe.localize(root / "validation/hybrid", root / "rve.vtu", (4, -2))
    errors = Errors(*[np.geomspace(1e-4, 1, 9)] * 3)
    model_page(HOSTILE[0], shipped, errors).write(root / "model.html")
    mode = BucklingMode(field=cell.modes[0], strain=0.03, loading="x")
    modes_page(HOSTILE[0], cell, [mode]).write(root / "modes.html")
    morphfe.study("modes", root / "study", small=True)
    wide_table().write(root / "wide.html")
    return {kind: root / kind / "report.html" for kind in KINDS} | {
        "hybrid": root / "validation/hybrid/report.html",
        "localize": root / "rve.vtu.html",
        "model": root / "model.html",
        "modes": root / "modes.html",
        "wide table": root / "wide.html",
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_page_fits_the_screen_asks_for_nothing_and_keeps_names_as_text(browser, pages, kind):
    browser.open(pages[kind])
    assert browser.requests() == [pages[kind].as_uri()]
    assert not browser.all("#planted, script, [src]:not([src^='data:']), [href]:not([href^='data:'])")
    for width in (LAPTOP, 1010, 768, 500, PHONE):
        browser.resize(width)
        assert browser.clipped(width) == [], width


def test_a_run_answers_the_questions_in_their_order(browser, pages):
    browser.open(pages["hybrid"])
    facts = summary(pages["hybrid"].parent)
    assert [heading.text for heading in browser.all("h2")] == [
        "What was asked",
        "What happened",
        "What it looks like",
        "The solver's figures",
    ]
    (said,) = browser.all("h1 + .verdict.doubtful")  # the paper's theory has no expected error once patterned
    assert "from the real part is not known" in said.text
    assert f"In {facts['audits']['count']} spot checks" in said.text
    text = browser.text()
    assert f"The pattern starts at t = {facts['pattern_onset']:.4g}, at an instability" in text
    assert "The largest value is 0.032," in text  # 0.004 on a side of 8
    assert "plane strain" in text and "a1 = 0.55" in text and HOSTILE[0] in text
    assert not re.search(r"[a-z]_[a-z]", re.sub(r"micro/\S+", "", text))
    clamp = [cell.text for cell in browser.all("tbody tr")[0].find_elements("tag name", "td")]
    assert clamp == ["1", "support", "left", "side of the bounding box", "5", "holds ux and uy"]
    assert [len(browser.all(f".sketch .{role}")) for role in ("support", "load", "probe")] == [1, 1, 1]
    assert browser.all(".holes")[0].get_attribute("d").count("M") == 32 * 8


def test_other_runs_say_what_they_are(browser, pages):
    expected = {
        "solid": ["plane stress", "step 20 of 40, t = 1", *HOSTILE[:3], HOSTILE[4]],
        "regions": ["Solid regions are darker", "The holes at step 2 of 4, t = 1"],
        "resolved": ["every hole is meshed"],
        "stopped": ["did not finish its first step", "No stable equilibrium"],
        "release 1": ["It has 3 steps, up to t = 0.75", "It was killed.", "reaction at top", "plane strain"],
        "study": ["This is a small study"],
        "validation": ["Both runs finished", "The difference"],
    }
    for kind, phrases in expected.items():
        browser.open(pages[kind])
        text = browser.text()
        assert [phrase for phrase in phrases if phrase not in text] == [], kind


def shown(browser):
    """The names of the visible frames."""
    script = """return [...document.querySelectorAll('.frame')]
        .filter(each => getComputedStyle(each).visibility == 'visible').map(each => each.textContent)"""
    return browser.driver.execute_script(script)


def test_the_slider_takes_clicks_and_keys_and_plays(browser, pages):
    browser.open(pages["hybrid"])
    (slider,) = browser.all(".slider")
    assert shown(browser) == ["step 6 of 6, t = 1"]
    pictures = [slider.screenshot_as_png]
    stops = browser.all(".slider > input")
    stops[3].click()
    assert shown(browser) == ["step 3 of 6, t = 0.5"]
    browser.all("label[for=field-1]")[0].click()
    assert [image.is_displayed() for image in browser.all(":checked + .frame image")] == [False, True, False]
    assert "von Mises" in browser.all(".viewer")[0].text
    pictures.append(browser.all(":checked + .frame svg")[0].screenshot_as_png)
    stops[3].send_keys("\ue014")  # the right arrow
    assert shown(browser) == ["step 4 of 6, t = 0.6667"]
    pictures.append(browser.all(":checked + .frame svg")[0].screenshot_as_png)
    assert len(set(pictures)) == 3

    browser.all("label[for=play]")[0].click()
    for milliseconds, name in ((100, "at rest"), (700, "step 2 of 6, t = 0.3333"), (2200, "at rest")):
        script = "document.getAnimations().forEach(each => { each.pause(); each.currentTime = arguments[0] })"
        browser.driver.execute_script(script, milliseconds)
        assert shown(browser) == [name]


def test_a_long_run_shows_a_bounded_number_of_frames(pages):
    assert 20 < pages["solid"].read_text().count('class="frame"') <= 26


def test_the_difference_of_a_validation_is_that_of_its_verdict(pages):
    folder = pages["validation"].parent
    run, reference = (StoredRun.open(folder / method) for method in ("hybrid", "exact"))
    numbers, differences = differences_by_step(run, reference)
    assert numbers == [1, 2, 3, 4, 5, 6]
    assert differences[-1, 0] == pytest.approx(json.loads((folder / "validation.json").read_text())["error_v0"])
    tip = np.linalg.norm(run.macro.nodes - [32, 0], axis=1).argmin()
    apart = [run.history[f"{HOSTILE[0]}_u{axis}"][-1] - reference.history[f"{HOSTILE[0]}_u{axis}"][-1] for axis in "xy"]
    assert displacement_difference(run, reference, 6)[tip] == pytest.approx(np.hypot(*apart))
    assert (folder / "validation_difference.png").exists()


def test_a_warning_or_an_unchecked_model_shows_in_the_verdict(pages):
    run = StoredRun.open(pages["hybrid"].parent)
    facts = summary(run.folder)
    assert verdict(run, facts | {"warnings": ["The holes close."]})[:2] == (
        "doubtful",
        "The run finished, but with 1 warning.",
    )
    del facts["audits"]
    assert "was not checked" in verdict(run, facts).reason


def test_the_form_for_a_notebook_is_short_and_styles_only_itself(browser):
    facts, run = solved(solid_case().changed(solver={"steps": 2}))
    fragment = summary_html(run, facts | {"warnings": HOSTILE})
    assert len(fragment) < 8000 and "<style" not in fragment
    Path("cell.html").write_text(f'<meta charset="utf-8">{fragment}', encoding="utf-8")
    browser.open("cell.html", PHONE)
    assert HOSTILE[1] in browser.text() and not browser.all("#planted, script") and not browser.clipped(PHONE)
    assert len(browser.all(".curve")) == 1


def test_a_run_draws_its_report_without_matplotlib():
    script = "import sys, morphfe; morphfe.run('cantilever', 'run', size=16); sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
