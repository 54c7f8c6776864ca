"""Nothing on a page or in a diagram overlaps or is cut off."""

import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest
from playwright.sync_api import expect

import simulator
from simulator.views import report
from simulator.views.diagram.drawing import inches, topology
from simulator.views.diagram.layout import Diagram
from tests.support import GALLERY_FILES, plan_of

# Bokeh's parts lie in shadow trees. This gives each fault of the layout in words, and the main plot's width.
INSPECT = """() => {
  const all = root => [...root.querySelectorAll('*')].flatMap(it => [it, ...(it.shadowRoot ? all(it.shadowRoot) : [])])
  const parts = all(document).filter(it => it.matches('.bk-Div, .bk-Figure, .bk-Select, .bk-Slider, .bk-TextInput, '
    + '.bk-Button, .bk-Spinner')).filter(it => it.offsetWidth && it.offsetHeight)
  const faults = [], boxes = parts.map(it => it.getBoundingClientRect())
  parts.forEach((part, n) => {
    const box = boxes[n], name = part.className
    if (box.left < 0 || box.top < 0 || box.right > innerWidth + 1 || box.bottom > innerHeight + 1)
      faults.push(`${name} leaves the window`)
    if (part.matches('.bk-Div') && (part.scrollWidth > box.width + 2 || part.scrollHeight > box.height + 4))
      faults.push(`${name} is cut off`)
    boxes.slice(0, n).forEach((other, m) => {
      if (Math.min(box.right, other.right) - Math.max(box.left, other.left) > 1
          && Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top) > 1)
        faults.push(`${name} overlaps ${parts[m].className}`)
    })
  })
  const plots = parts.filter(it => it.matches('.bk-Figure')).map(it => it.offsetWidth)
  const reach = Math.min(Math.max(...boxes.map(it => it.right)) / innerWidth,
                         Math.max(...boxes.map(it => it.bottom)) / innerHeight)
  return {faults, plot: Math.max(...plots), reach}
}"""
SETTLE = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


@pytest.fixture(scope="module")
def address():
    command = [sys.executable, Path(__file__).with_name("gallery_server.py")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def faults_at(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.evaluate(SETTLE)
    found = page.evaluate(INSPECT)
    narrow = [f"the main plot is {found['plot']} wide"] * (found["plot"] < 500)
    return [
        f"{width}: {it}" for it in found["faults"] + narrow + ["the window is not filled"] * (found["reach"] < 0.97)
    ]


def test_every_live_page_fits_a_laptop_and_a_projector(tab, address):
    page, faults = tab(address), {}
    for query in ["", *(f"?file={path.stem}" for path in GALLERY_FILES)]:
        page.goto(address + query)
        expect(page.get_by_role("button", name="Play")).to_be_visible()
        faults[query] = faults_at(page, 1920, 1080) + faults_at(page, 1280, 720)
    assert {query: own for query, own in faults.items() if own} == {}
    assert faults_at(page, 640, 300), "a window that is far too small must fail"


def overlapping_labels(plan):
    diagram = Diagram(plan)
    with report.drawing(*inches(diagram)) as figure:
        topology(diagram, figure.subplots())
        figure.draw_without_rendering()
        boxes = [(it.get_text(), it.get_window_extent()) for it in figure.axes[0].texts]
        outside = [text for text, box in boxes if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1))]
    assert boxes
    return outside + [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-0.5).overlaps(other)]


@pytest.mark.parametrize("path", GALLERY_FILES, ids=lambda path: path.stem)
def test_no_two_labels_of_a_diagram_overlap(path):
    assert overlapping_labels(plan_of(simulator.load(path))) == []


def test_a_device_that_is_used_twice_stands_twice_on_a_straight_wire():
    plan = plan_of(
        simulator.load(
            {
                "sources": {"laser": {"state": "ket('0')"}},
                "gates": {"splitter": {"unitary": "H"}, "arm": {"unitary": "rz(1)"}},
                "detectors": {"port": {"observable": "Z"}},
                "paths": {"photon": ["laser", {"repeat": 3, "path": ["splitter", "arm", "splitter"]}, "port"]},
            }
        )
    )
    diagram = Diagram(plan)
    on_wire = [it for it in diagram.words if it.y == diagram.lines[0].y[0]]
    assert [it.text for it in sorted(on_wire)] == ["photon", "laser", "splitter", "arm", "splitter", "port"]
    (frame,) = [box for box in diagram.boxes if box.kind is None]
    assert [it.text for it in on_wire if frame.left < it.x < frame.right] == ["splitter", "arm", "splitter"]
    assert overlapping_labels(plan) == []
