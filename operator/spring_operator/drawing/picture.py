"""A scene as SVG. It is built as a tree, so whatever a name contains stays text."""

import math
import re
from itertools import cycle, pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

from spring_operator.drawing.layout import CHARACTER_WIDTH, Box, arrange, place_labels
from spring_operator.drawing.palette import LOAD_STEPS, SERVICES, colours_for, load_colour
from spring_operator.drawing.scene import Link, Mark, Node, Route, Scene

_RADIUS, _MARK, _MARKS_PER_ROW = 10.0, 11.0, 5
_LONGEST_LABEL = 24
_INK, _FAINT = "#26303f", "#c5ccd6"
_STANDBY_ROUTE = {"stroke_width": 1.2, "stroke_dasharray": "3 3"}
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


class Picture:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        nodes = scene.nodes.values()
        self._marks = [mark for node in nodes for mark in node.marks]
        self._versions = colours_for(mark.version for mark in self._marks if mark.version)
        self._services = dict(zip(scene.services, cycle(SERVICES)))
        positions = {node.name: node.position for node in nodes}
        self._at = arrange(positions, (link.ends for link in scene.links), spacing=56)
        self._lanes: dict[tuple[str, str], list[str]] = {}
        self._widest = max((route.mbps for route in scene.routes), default=0.0) or 1.0
        self.map, self.bounds = self._draw_map()

    def svg(self) -> str:
        """Returns the map under a heading and a legend, as one file."""
        left, top, right, bottom = self.bounds
        width = max(right - left, 760)
        legend, legend_height = self.legend(width)
        height = bottom - top + legend_height + 36
        root = canvas(Box(0, 0, width, height))
        _add(root, "rect", width=width, height=height, fill="white")
        _text(root, f"Substrate {self.scene.title}", 16, 26, font_size=16, font_weight="bold")
        _add(root, "g", transform="translate(0 36)").append(legend)
        below_legend = f"translate({-left:.1f} {36 + legend_height - top:.1f})"
        _add(root, "g", transform=below_legend).append(self.map)
        return tostring(root, encoding="unicode")

    def legend(self, width: float) -> tuple[Element, float]:
        """Returns the legend and its height."""
        legend, x, y = Element("g"), 16.0, 14.0
        items = [("source", "source", _INK)]
        items += [("mark", *pair) for pair in self._versions.items()]
        if any(m.is_standby for m in self._marks) or any(r.is_standby for r in self.scene.routes):
            items += [("standby", "standby", _INK), ("standby route", "standby hop", _INK)]
        items += [("load", label, colour) for label, _, colour in LOAD_STEPS]
        if len(self._services) <= len(SERVICES):
            items += [("route", *pair) for pair in self._services.items()]
        for shape, label, colour in items:
            label = _shortened(label)
            length = 34 + len(label) * CHARACTER_WIDTH
            if x + length > width:
                x, y = 16.0, y + 20
            if shape == "load":
                _add(legend, "circle", cx=x + 5, cy=y, r=6, fill=colour, stroke=_INK)
            elif shape == "route":
                _path(legend, f"M{x - 2},{y}h14", stroke=colour, stroke_width=3)
            elif shape == "standby route":
                _path(legend, f"M{x - 2},{y}h14", stroke=colour, **_STANDBY_ROUTE)
            elif shape == "standby":
                _hollow(_glyph(legend, x, y - 5, colour, is_source=False))
            else:
                _glyph(legend, x, y - 5, colour, is_source=shape == "source")
            _text(legend, label, x + 16, y + 4)
            x += length
        return legend, y + 14

    def _draw_map(self) -> tuple[Element, Box]:
        scene, group = self.scene, Element("g")
        for link in sorted(scene.links, key=lambda link: link.load):
            self._draw_link(group, link)
        for route in scene.routes:
            self._draw_route(group, route)
        extents = {name: self._draw_node(group, node) for name, node in scene.nodes.items()}
        texts = {name: _shortened(name) for name in scene.nodes}
        busiest = sorted(scene.nodes, key=lambda name: -len(scene.nodes[name].marks))
        labels = place_labels(texts, extents, busiest)
        halo = {"stroke": "white", "stroke_width": 3, "paint_order": "stroke"}
        layer = _add(group, "g", text_anchor="middle", pointer_events="none", **halo)
        for name, box in labels.items():
            ink = _INK if scene.nodes[name].marks else "#687385"
            middle = (box.left + box.right) / 2
            _text(layer, texts[name], middle, box.bottom - 3, fill=ink, class_="label")
        boxes = *extents.values(), *labels.values(), Box(0, 0, 1, 1)
        lefts, tops, rights, bottoms = zip(*boxes, strict=True)
        return group, Box(min(lefts) - 24, min(tops) - 24, max(rights) + 24, max(bottoms) + 24)

    def _draw_link(self, parent: Element, link: Link) -> None:
        (x1, y1), (x2, y2) = (self._at[end] for end in link.ends)
        colour, width = (load_colour(link.load), 6) if link.load else (_FAINT, 2)
        dashes = "4 4" if link.is_down else "none"
        look = {"stroke": colour, "stroke_width": width, "stroke_dasharray": dashes}
        line = _add(parent, "line", **look, class_="wire", x1=x1, y1=y1, x2=x2, y2=y2)
        _add(line, "title", link.details)

    def _draw_route(self, parent: Element, route: Route) -> None:
        """Each hop bows to the right of its link, further for each service that shares it."""
        colour = self._services[route.service]
        width = 1.2 + 2 * math.sqrt(route.mbps / self._widest)
        group = _add(parent, "g", class_="route", data_service=route.service)
        _add(group, "title", route.details)
        look = _STANDBY_ROUTE if route.is_standby else {"stroke_width": width}
        for tail, head in pairwise(route.path):
            (x1, y1), (x2, y2) = self._at[tail], self._at[head]
            length = math.hypot(x2 - x1, y2 - y1) or 1.0
            lanes = self._lanes.setdefault((tail, head), [])
            lanes += [route.service] * (route.service not in lanes)
            bow = 14 + 9 * (lanes.index(route.service) % 5)
            dx, dy = (y1 - y2) / length * bow, (x2 - x1) / length * bow
            x, y = (x1 + x2) / 2, (y1 + y2) / 2
            curve = f"M{x1:.1f},{y1:.1f}Q{x + dx:.1f},{y + dy:.1f} {x2:.1f},{y2:.1f}"
            _path(group, curve, fill="none", stroke=colour, opacity=0.8, **look)
            angle = math.degrees(math.atan2(y2 - y1, x2 - x1))
            spot = f"translate({x + dx / 2:.1f} {y + dy / 2:.1f}) rotate({angle:.0f})"
            arrow = _path(group, "M-5,-4.5L5,0L-5,4.5z", fill=colour, transform=spot)
            if route.is_standby:
                _hollow(arrow)

    def _draw_node(self, parent: Element, node: Node) -> Box:
        x, y = self._at[node.name]
        group = _add(parent, "g", class_="node")
        _add(group, "title", node.details)
        dashes = "none" if node.state == "Ready" else "3 2"
        look = {"fill": load_colour(node.load), "stroke": _INK, "stroke_dasharray": dashes}
        _add(group, "circle", cx=x, cy=y, r=_RADIUS, **look)
        if node.state == "Down":
            _path(group, f"M{x - 6},{y - 6}l12,12m0,-12l-12,12", stroke="#e0402f", stroke_width=2.5)
        marks = sorted(node.marks, key=lambda mark: mark.version or "")
        columns = min(len(marks), max(_MARKS_PER_ROW, math.isqrt(len(marks))))
        left, top = x - columns * _MARK / 2, y + _RADIUS + 2
        for index, mark in enumerate(marks):
            row, column = divmod(index, columns)
            self._draw_mark(parent, mark, left + column * _MARK, top + row * _MARK)
        half = max(_RADIUS, columns * _MARK / 2)
        rows = math.ceil(len(marks) / (columns or 1))
        return Box(x - half, y - _RADIUS, x + half, top + rows * _MARK)

    def _draw_mark(self, parent: Element, mark: Mark, x: float, y: float) -> None:
        glyph = _glyph(parent, x, y, self._versions.get(mark.version or "", _INK), not mark.version)
        glyph.set("class", "instance" if mark.version else "source")
        glyph.set("data-service", mark.service)
        _add(glyph, "title", mark.details)
        if mark.is_standby:
            _hollow(glyph)
        if mark.replicas > 1:
            digits = str(mark.replicas)
            size = min(8.0, 15 / len(digits))
            ink = _INK if mark.is_standby else "white"
            look = {"fill": ink, "font_size": size, "text_anchor": "middle"}
            count = _text(parent, digits, x + 5.0, y + 5 + 0.36 * size, **look)
            count.attrib |= {"data-service": mark.service, "pointer-events": "none"}


def canvas(box: Box) -> Element:
    view = f"{box.left:.0f} {box.top:.0f} {box.right - box.left:.0f} {box.bottom - box.top:.0f}"
    font = {"font-family": "system-ui, sans-serif", "font-size": "12", "fill": _INK}
    return Element("svg", font, xmlns="http://www.w3.org/2000/svg", viewBox=view)


def _glyph(parent: Element, x: float, y: float, colour: str, is_source: bool) -> Element:
    shape = "m0,10l5,-10l5,10z" if is_source else "h10v10h-10z"
    return _path(parent, f"M{x:.1f},{y:.1f}{shape}", fill=colour, stroke="white", stroke_width=0.7)


def _path(parent: Element, outline: str, **look: object) -> Element:
    return _add(parent, "path", d=outline, **look)


def _text(parent: Element, text: str, x: float, y: float, **look: object) -> Element:
    return _add(parent, "text", text, x=x, y=y, **look)


def _hollow(shape: Element) -> None:
    shape.attrib |= {"stroke": shape.attrib["fill"], "stroke-width": "1.3", "fill": "white"}


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    child = SubElement(parent, tag)
    child.text = text and _NOT_XML.sub("\ufffd", text)
    for name, value in attributes.items():
        shown = f"{value:.1f}" if isinstance(value, float) else str(value)
        child.set(name.rstrip("_").replace("_", "-"), shown)
    return child


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
