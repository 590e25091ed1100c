"""The page "lwx" and Dask's own plots, during real runs."""

import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from distributed import Client
from ensembles import toy
from playwright.sync_api import expect, sync_playwright
from test_cluster import LOOPBACK, started, wait_for, worker_in
from test_report import CHROMIUM_ARGS

import lwx
from lwx.ensemble import cutting, tally
from lwx.parallel import page as page_module
from lwx.schema import State
from lwx.statistics.summary import tabulate

LABEL = "<img src=x onerror=alert(1)> {{ 7*7 }} größe=2"
RULES = ["auto", "HD", "HR", "QO", "LS", "DP"]


def in_process(**options):
    options |= {"dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    return Client(processes=False, n_workers=1, set_as_default=False, host="127.0.0.1", **options)


def medians(ds, label):
    table = tabulate(lwx.select(ds.sel(problem=[label]), RULES), pool="delta")
    return [f"{median:.2f}" for median in table.error_ratio_median.values.ravel()]


def text_of_page(client):
    with build_opener(ProxyHandler({})).open(
        client.dashboard_link.replace("status", "lwx")
    ) as reply:
        return " ".join(re.sub(r"<.*?>", " ", reply.read().decode()).split())


def acting_at(seed, act):
    def noise(rng, y):
        if rng.bit_generator.seed_seq.entropy == seed:
            act()
        return rng.standard_normal(y.shape)

    return noise


@pytest.fixture
def remote(tmp_path):
    """A client of a scheduler in another process, whose dashboard has a prefix."""
    file = tmp_path / "scheduler.json"
    arguments = "--port", 0, "--scheduler-file", file, "--dashboard-prefix", "/dask", *LOOPBACK
    with started("dask", "scheduler", *arguments, cwd=tmp_path):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        with (
            Client(scheduler_file=file, set_as_default=False) as client,
            worker_in(tmp_path, client.scheduler.address, "", "--no-nanny"),
        ):
            yield client


def test_the_page_and_the_bars_grow_in_chromium_during_a_run(remote, tmp_path, monkeypatch):
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    monkeypatch.setattr(cutting, "MAX_ROWS", 1)  # a task for each run
    (hold := tmp_path / "hold").touch()

    def wait():
        while hold.exists():
            time.sleep(0.02)

    held = lwx.get_problem("shaw").replace(name=LABEL, noise=acting_at(4, wait), kmax=64)
    held = held.replace(
        forward=lambda x, f=held.forward: f(x), vjp=lambda x, w, f=held.vjp: f(x, w)
    )
    root = remote.dashboard_link.removesuffix("status").removesuffix("dask/") + "dask/"
    requests, complaints = [], []
    expect.set_options(timeout=60_000)
    with ThreadPoolExecutor() as pool, sync_playwright() as playwright:
        try:
            running = pool.submit(lwx.run, held, seeds=9, deltas=0.05, client=remote)
            page = playwright.chromium.launch(
                executable_path=chromium, args=CHROMIUM_ARGS
            ).new_page()
            page.route(lambda url: not url.startswith(root), lambda route: route.abort())
            is_installed = lambda dask_scheduler: "lwx_table" in dask_scheduler.handlers  # noqa: E731
            wait_for(lambda: running.done() or remote.run_on_scheduler(is_installed))
            page.goto(root + "status", timeout=60_000)
            for column, value in ("done", "4 / 9"), ("key", None):
                sources = f"[...Bokeh.documents[0].all_models].filter(m => m.data?.{column})"
                named = "m.data.name?.some(name => name.endsWith('größe_2'))"
                counted = f"m.data.done.includes('{value}')" if value else "true"
                shown = f"window.Bokeh?.documents[0] && {sources}.some(m => {named} && {counted})"
                page.wait_for_function(shown, timeout=60_000, polling=200)

            page.locator(".navbar").get_by_role("link", name="lwx").click()
            page.on("request", lambda request: requests.append(request.url))
            page.on("pageerror", complaints.append)
            cells, duration = page.locator("tbody td"), re.compile(r"\d:\d\d:\d\d")
            so_far = medians(lwx.run(held, seeds=4, deltas=0.05), LABEL)
            expect(cells).to_have_text(["4 of 9", "0", duration, *so_far])
            expect(page.locator("tbody th")).to_have_text(LABEL)
        finally:
            hold.unlink()
        final = medians(running.result(), LABEL)
        assert final != so_far
        expect(cells).to_have_text(["9 of 9", "0", "–", *final])  # noqa: RUF001

        broken = toy("broken", noise=acting_at(1, lambda: int("<b>")))
        unfit = toy("unfit").replace(forward=lambda x: 1 / 0)
        with pytest.raises(lwx.RunError):
            lwx.run([toy(), broken, unfit], seeds=[1], client=remote)
        expect(page.locator("h2")).to_contain_text(
            ["1 of 2 runs done, 1 failed, 1 of 3 labels could not start", "9 of 9"]
        )
        page.get_by_role("searchbox").fill("BROK")
        expect(page.locator("tbody th:visible")).to_have_text([re.compile("broken.*'<b>'")])
        assert page.locator("main img, main b").count() == 0
        assert page.locator(".navbar a[href=lwx]").count() == 1
    assert requests
    assert all(url.startswith(root) for url in requests)
    assert not complaints
    wait_for(lambda: not remote.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_a_large_label_is_sampled_and_a_resumed_or_diverged_one_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "SAMPLE", 3)
    problems = [lwx.get_problem("shaw"), lwx.get_problem("shaw").replace(name="wild", omega=1e12)]
    settings = {"kmax": 64, "deltas": 0.05, "store": tmp_path / "runs.zarr"}
    lwx.run(problems[0], seeds=[9], **settings)
    with in_process() as client:
        ds = lwx.run(problems, seeds=10, client=client, **settings).compute(scheduler="threads")
        text = text_of_page(client)
    assert "Finished: 9 of 19 runs done, 10 failed" in text
    assert "1 more were in the store" in text
    assert "wild 10 diverged 0 of 10 10" in text
    assert " ".join(medians(ds.sel(seed=[0, 3, 6]), "shaw")) in text


@pytest.mark.parametrize("fault", ["no dashboard", "installation", "rules"])
def test_without_the_page_the_run_goes_on(fault, monkeypatch, caplog):
    monkeypatch.setattr(cutting, "MAX_ROWS", 1)
    if fault != "no dashboard":
        part = (page_module, "_Board") if fault == "installation" else (tally, "_error_ratios")
        monkeypatch.setattr(*part, lambda *arguments: 1 / 0)
    options = {"scheduler_kwargs": {"dashboard": fault != "no dashboard"}}
    with in_process(**options) as client:
        ds = lwx.run(toy(), seeds=3, client=client)
    assert np.all(ds.state == State.DONE)
    warned = [
        r.getMessage() for r in caplog.records if r.name == "lwx" and r.levelname == "WARNING"
    ]
    assert len(warned) == (fault != "no dashboard")
    assert all("ZeroDivisionError" in text and "the run goes on" in text for text in warned)


def test_a_larger_kmax_shows_the_medians_of_the_longer_runs(tmp_path):
    settings = {"seeds": 3, "deltas": 0.01, "store": tmp_path / "runs.zarr"}
    lwx.run("shaw", kmax=16, **settings)
    with in_process() as client:
        ds = lwx.run("shaw", kmax=256, client=client, **settings).compute(scheduler="threads")
        assert " ".join(medians(ds, "shaw")) in text_of_page(client)
