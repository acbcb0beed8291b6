"""The explorer, driven in Chromium with no network."""

import shlex
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import tieline
from tests.building import case_of, random_tables, two_bus_tables, with_random_interfaces
from tests.commands import tieline_here
from tieline.analysis.pages import explorer

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")]
ODD = "</script><b>x</b>"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    tables = with_random_interfaces(random_tables(3, rough=False, resources=False), 3)
    tables["profiles"]["time"] = pd.date_range("2024-03-01", periods=6, freq="h").astype(str)
    tables = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    for table in tables.values():
        for column in {"bus", "from_bus", "to_bus"} & set(table):
            table[column] = [ODD if bus == 0 else bus for bus in table[column]]
    rules = {"nodal": {"mechanism": "lmp"}, "pool": {"mechanism": "redispatch"}, "<i>": {"mechanism": "minimal-path"}}
    experiment = {"case": case_of(**tables), "rules": rules, "hours": 200, "repeat_profiles": True, "ideal": False}
    return tieline.run(
        experiment | {"report": False, "uncertainty": {"load_sd": 0.1}}, tmp_path_factory.mktemp("run"), workers=1
    )


@contextmanager
def opened(path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--no-sandbox"])
        page, faults = browser.new_page(offline=True, viewport={"width": 1280, "height": 1700}), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        browser.close()
    assert faults == []


def click(page, shape):
    box = shape.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector(".hoverlayer .hovertext")
    page.mouse.down()
    page.mouse.up()


def test_its_controls_show_the_stored_values_and_names_stay_text(results):
    assert tieline_here("explore", results.path).code == 0
    cost = results.table("hours", rule="nodal").social_cost
    with opened(results.path / "explore.html") as page:
        expect(page.locator("#now")).to_contain_text(f"Hour {cost.idxmax()},")
        page.locator("#dearest button").nth(1).click()
        expect(page.locator("#totals-0 td").first).to_have_text(f"{cost.nlargest(2).iloc[1]:,.2f}")
        page.locator("#hour").fill("26")
        expect(page.locator("#now")).to_contain_text("Hour 26,")
        page.click("#later")
        expect(page.locator("#now")).to_have_text("Hour 27, 2024-03-02 03:00")
        page.select_option("#rule-1", label="<i>")

        prices = results.table("prices", hour=27).set_index(["rule", "bus"]).price
        click(page, page.locator("#map-0 .trace").last.locator(".point").nth(list(prices["nodal"].index).index(ODD)))
        expect(page.locator("#values th").first).to_have_text(f"bus {ODD} in this hour")
        shown = ["nodal", f"{prices['nodal', ODD]:,.2f}", "<i>", f"{prices['<i>', ODD]:,.2f}"]
        expect(page.locator("#values td")).to_have_text(shown)
        series = page.evaluate("document.getElementById('series').data[0].y")
        assert series == pytest.approx(list(results.table("prices", rule="nodal", bus=ODD).price), abs=0.0051)
        assert page.locator("#map-0 text", has_text=ODD[:14]).count() and not page.locator("b, i").count()

        ends = results.table("branches").set_index("branch").loc["2"]
        for table, label in (("flows", f"line 2 ({ends.from_bus} to {ends.to_bus})"), ("interfaces", "interface west")):
            page.select_option("#place", label=label)
            row = (
                results.table(table, rule="nodal", hour=27)
                .set_index(["branch", "interface"][table != "flows"])
                .loc[label.split()[1]]
            )
            cells = page.locator("#values td").all_inner_texts()[1:4]
            stored = [row.flow_mw, 100 * row.loading, row.shadow_price]
            assert [float(cell.strip("%").replace(",", "")) for cell in cells] == pytest.approx(stored, abs=0.051)
        click(page, page.locator("#map-1 .trace").nth(-2).locator(".point").first)
        expect(page.locator("#values th").first).to_contain_text("line ")


def test_a_page_that_would_be_too_large_keeps_the_dearest_hours_and_says_so(results, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_BYTES", explorer.write_explorer(results).stat().st_size - 25_000)
    path = explorer.write_explorer(results)
    assert path.stat().st_size < explorer.MOST_BYTES + 20_000  # the template comes on top
    with opened(path) as page:
        expect(page.locator("#left-out")).to_contain_text("of the run's 200 hours")
        hour = results.table("hours", rule="nodal").social_cost.idxmax()
        expect(page.locator("#now")).to_contain_text(f"Hour {hour},")
        price = results.table("prices", rule="nodal", hour=hour).price.iloc[0]
        expect(page.locator("#values td").nth(1)).to_have_text(f"{price:,.2f}")


def test_it_shows_forecast_orders_and_outcome_and_a_command_that_works(tmp_path):
    tables = two_bus_tables() | {"profiles": {"forecast": [1.0], "actual": [0.3]}}
    tables["generators"][0] |= {"profile": "forecast", "actual_profile": "actual"}
    experiment = {
        "case": case_of(**tables),
        "rules": {"a pool": {"mechanism": "redispatch"}},
        "real_time": {"enabled": True, "uncertain": ["renewables"]},
        "record": ["prices", "flows", "dispatch"],
        "report": False,
    }
    with opened(explorer.write_explorer(tieline.run(experiment, tmp_path / "it's here", workers=1))) as page:
        expect(page.locator("#overloads-0 td")).to_have_text(["ab (a to b)", "100.00", "60.00", "45.00"])
        cheap = ["generator cheap", "150.00", "45.00", "100.00", "60.00", "45.00"]
        expect(page.locator("#moves-0 td")).to_have_text(
            [*cheap, "generator dear", "80.00", "80.00", "0.00", "40.00", "55.00"]
        )
        assert not page.locator("a[href='report.html']").count()
        assert tieline_here(*shlex.split(page.locator("#explain-0").inner_text())[1:]).code == 0
        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
