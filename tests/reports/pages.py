"""Reading a report the way a browser would, without one."""

import base64
from dataclasses import dataclass, field
from html.parser import HTMLParser
from xml.etree import ElementTree

VOID = {"meta", "link", "img", "br", "wbr"}


@dataclass
class Element:
    tag: str
    attributes: dict
    pieces: list = field(default_factory=list)

    @property
    def text(self):
        return " ".join("".join(self.pieces).split())


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(path.read_text(encoding="utf-8"))
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.elements.append(Element(tag, dict(attributes)))
        if tag not in VOID:
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        assert self._open.pop().tag == tag

    def handle_data(self, data):
        for element in self._open:
            element.pieces.append(data)

    def all(self, tag):
        return [element for element in self.elements if element.tag == tag]

    def __getitem__(self, anchor):
        (element,) = [element for element in self.elements if element.attributes.get("id") == anchor]
        return element

    def follow(self, label):
        (target,) = {link.attributes["href"] for link in self.all("a") if link.attributes.get("aria-label") == label}
        return self[target.removeprefix("#")]


def svg_of(address):
    prefix = "data:image/svg+xml;base64,"
    assert address.startswith(prefix)
    return ElementTree.fromstring(base64.b64decode(address.removeprefix(prefix)))
