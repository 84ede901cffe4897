import pytest

from tests.browser import chromium


@pytest.fixture(scope="session")
def driver():
    # No skip: these tests run only when asked for, and must not pass without a browser.
    assert not chromium.obstacle(), chromium.obstacle()
    with chromium.start() as started:
        yield started


@pytest.fixture
def page(driver):
    """The browser. A test fails if the page raises an error, or tries what its policy forbids."""
    chromium.resize(driver, 1366, 768)
    yield Page(driver)
    driver.get("about:blank")
    messages = [entry["message"] for entry in driver.get_log("browser")]
    assert not [message for message in messages if "/events - Failed to load resource" not in message]


class Page:
    def __init__(self, driver):
        self.driver, self.open = driver, driver.get

    def each(self, selector, expression="element.textContent"):
        """A JavaScript expression's value for each element that matches, all at one moment."""
        script = f"return [...document.querySelectorAll(arguments[0])].map((element) => {expression})"
        return self.driver.execute_script(script, selector)

    def text(self, selector):
        return "\n".join(self.each(selector))

    def nodes(self, selector=".node"):
        return self.each(selector, "element.dataset.name")

    def curve(self):
        """The number of points in the error's curve."""
        return sum(data.count(" ") for data in self.each(".curve", "element.getAttribute('d')"))

    def point_at(self, name):
        """Move the real pointer onto a node, and return the lines that describe it."""
        boxes = dict(self.each(".node", "[element.dataset.name, element.getBoundingClientRect()]"))
        x, y = boxes[name]["x"] + boxes[name]["width"] / 2, boxes[name]["y"] + boxes[name]["height"] / 2
        self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", "x": x, "y": y})
        return self.each("#tip:not([hidden]) div")
