"""A reader with a browser: opens a page, drags its sliders and notes whatever goes wrong."""

import os
import shutil
from urllib.parse import urlsplit

PHONE = {"width": 375, "height": 740}
DESKTOP = {"width": 1280, "height": 900}
MOST_PAGE_BYTES = 1_500_000

_RAW_MATHEMATICS = r"""() => {
  const article = document.querySelector("article");
  const bad = [...article.querySelectorAll(".math")].filter((math) =>
    !math.querySelector("mjx-container") || math.querySelector("mjx-merror, [mathcolor=red]"));
  const copy = article.cloneNode(true);
  copy.querySelectorAll(".math, pre, code, script, style, .explore").forEach((e) => e.remove());
  const left = copy.textContent.match(/.{0,30}(\$\$|\$[^\s\d]|\\[a-zA-Z]{2,}).{0,30}/g) ?? [];
  return [...bad.map((math) => math.textContent.slice(0, 120)), ...left];
}"""

# The theme clips or scrolls the article, so the page's own width would not show every fault.
_SIDEWAYS = """() => Math.max(...[
  document.documentElement, ...document.querySelectorAll("article, .bd-article-container"),
].map((box) => box.scrollWidth - box.clientWidth))"""

_SHOWN = """(widget) => widget.dataset.shown ===
  [...widget.querySelectorAll("input")].map((input) => input.value).join(" ")"""

_PLOTTED = """(widget) => JSON.stringify([...widget.querySelectorAll(".explore-plot")].map((plot) =>
  [...plot.querySelectorAll(".cartesianlayer .overplot, .cartesianlayer .plot")]
    .flatMap((layer) => [...layer.querySelectorAll("path, image")])
    .map((e) => ["d", "transform", "href"].map((name) => e.getAttribute(name)))))"""


def find_browser():
    """The path of Chromium or Chrome: the BOOK_BROWSER variable, or else one on PATH."""
    names = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"]
    if chosen := os.environ.get("BOOK_BROWSER"):
        names = [chosen]
    return next(filter(None, map(shutil.which, names)), None)


class Reader:
    def __init__(self, browser, url, *, viewport=DESKTOP, scheme="light", scripts=True):
        self.errors = []
        self.outside_requests = []
        self._responses = []
        self._origin = urlsplit(url)[:2]
        self.context = browser.new_context(
            viewport=viewport, color_scheme=scheme, java_script_enabled=scripts
        )
        self.context.route(self._is_outside, self._refuse)
        self.page = self.context.new_page()
        self.page.set_default_timeout(60_000)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note_console)
        self.page.on("response", lambda response: self._responses.append(response))
        self.page.goto(url)
        if scripts:
            self.page.evaluate("() => window.MathJax?.startup?.promise.then(() => null)")
            self.page.evaluate(
                "document.querySelectorAll('.solution > details').forEach(d => d.open = true)"
            )
            for widget in self.widgets():
                self.wait_for(widget)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()

    def _is_outside(self, url):
        return urlsplit(url)[:2] != self._origin and not url.startswith(("data:", "blob:"))

    def _refuse(self, route):
        self.outside_requests.append(route.request.url)
        route.abort()

    def _note_console(self, message):
        if message.type == "error":
            self.errors.append(f"{message.text} {message.location['url']}")

    def widgets(self):
        return self.page.query_selector_all(".explore")

    def wait_for(self, widget):
        """Wait until the plot shows the sliders' present values, or a script has failed."""
        for _ in range(2400):
            if self.errors or widget.evaluate(_SHOWN):
                return
            self.page.wait_for_timeout(25)
        raise TimeoutError("the widget was never drawn")

    def plotted(self, widget):
        """The geometry on the screen, without titles or labels."""
        self.wait_for(widget)
        return widget.evaluate(_PLOTTED)

    def dead_sliders(self):
        """The labels of sliders whose plot is the same at the start and at both ends."""
        dead = []
        for widget in self.widgets():
            for slider in widget.query_selector_all("input"):
                start, plots = slider.input_value(), {self.plotted(widget)}
                for key in ("Home", "End"):
                    slider.press(key)
                    plots.add(self.plotted(widget))
                slider.fill(start)
                if len(plots) == 1:
                    dead.append(slider.get_attribute("aria-label"))
        return dead

    def raw_mathematics(self):
        return self.page.evaluate(_RAW_MATHEMATICS)

    def sideways_scroll(self):
        """By how many pixels the page is wider than the window."""
        return self.page.evaluate(_SIDEWAYS)

    def images_without_alt(self):
        images = self.page.query_selector_all("article img")
        alts = {image.get_attribute("src"): image.get_attribute("alt") for image in images}
        return [source for source, alt in alts.items() if not alt or alt.endswith(".png")]

    def page_bytes(self):
        """The size of the page and its figures, without the files that all pages share."""
        own = {r.url: r for r in self._responses if "/_static/" not in r.url}
        return sum(len(response.body()) for response in own.values())
