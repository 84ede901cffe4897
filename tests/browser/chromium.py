"""Start headless Chromium, for the browser tests and the benchmark."""

import importlib.util
import os
import shutil


def obstacle():
    """Why Chromium cannot be driven here, if there is a reason."""
    if not importlib.util.find_spec("selenium"):
        return "selenium is not installed"
    return None if shutil.which("chromedriver") else "chromedriver is not installed"


def start(width=1366, height=768):
    """A Selenium driver with a page of this size. Leaving its `with` ends the browser."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.add_argument("--headless=new")
    options.add_argument("--disable-dev-shm-usage")
    options.add_argument("--disable-gpu")  # An emulated one costs far more than drawing without.
    # The browser's own background services must not reach beyond loopback.
    options.add_argument("--no-proxy-server")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root with it.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # With the driver's path given, Selenium downloads nothing.
    driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
    resize(driver, width, height)
    return driver


def resize(driver, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
