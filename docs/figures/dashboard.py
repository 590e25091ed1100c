"""Photograph the dashboard's page during a run: python docs/figures/dashboard.py

It needs Playwright and Chromium.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distributed import Client
from playwright.sync_api import sync_playwright

import lwx

over = {"noise": ["white", "uniform"], "cells": [16, 32, 64]}
loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with (
    Client(processes=False, threads_per_worker=1, set_as_default=False, **loopback) as client,
    ThreadPoolExecutor() as pool,
    sync_playwright() as playwright,
):
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1150, "height": 430})
    lwx.run("hammerstein", seeds=8, deltas="1%", client=client)  # installs the page
    page.goto(client.dashboard_link.replace("/status", "/lwx"))
    running = pool.submit(lwx.run, "hammerstein", over=over, seeds=300, deltas="1%", client=client)
    page.locator("section:first-child tbody tr:has(.ratio)").nth(2).wait_for(timeout=300_000)
    page.screenshot(path=Path(__file__).with_suffix(".png"), full_page=True)
    running.result()
