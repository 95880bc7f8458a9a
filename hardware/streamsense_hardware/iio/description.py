"""Reads the XML in which iiod lists its devices, and finds the AD9361 in it."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from streamsense.errors import InputError
from streamsense_hardware.iio.link import LinkError

DTYPE = np.dtype("<i2")
MAX_ANTENNAS = 2
MAX_XML_BYTES = 2**20  # a board's is some tens of kilobytes

_MAX_TAGS = 20_000
_MAX_DECLARATIONS = 200  # of attributes in the DTD, each of which costs time at every element
_SETTINGS_DEVICE = "ad9361-phy"
_SAMPLE_DEVICE = "cf-ad9361-lpc"
_FMCOMMS5_DEVICES = {"cf-ad9361-A", "ad9361-phy-B"}
_FORMAT = "le:S12/16>>0"  # 12 bits, with their sign extended to 16
_WORD = re.compile(r"[\w:.-]{1,64}", re.ASCII)  # that is safe in a command


@dataclass(frozen=True)
class Description:
    """What a board has.

    settings:   the id of the device that holds the settings. Ids differ from board to board.
    samples:    the id of the device that gives the samples.
    antennas:   how many receivers are on.
    attributes: all that those two devices have, each as the words that name it in a command.
    """

    settings: str
    samples: str
    antennas: int
    attributes: frozenset[str]


def describe(name: str, xml: bytes) -> Description:
    """Read the reply to PRINT. Raise LinkError if it is malformed, and InputError if the board is not one for us."""
    devices = {device.get("name", ""): device for device in _parse(xml).findall("device")}
    if _FMCOMMS5_DEVICES & devices.keys():
        raise InputError(
            f"{name} is an FMCOMMS5, whose two chips are in step only after libad9361 has synchronised them. "
            "Read it with a program that does so, such as GNU Radio, and pass its samples on through zmq://."
        )
    if not {_SETTINGS_DEVICE, _SAMPLE_DEVICE} <= devices.keys():
        found = ", ".join(filter(_WORD.fullmatch, devices))[:200] or "none"
        raise InputError(
            f"{name} is not an AD9361 board: it needs the devices {_SETTINGS_DEVICE} and {_SAMPLE_DEVICE}, and has "
            f"{found}. Check the address."
        )
    settings = devices[_SETTINGS_DEVICE]
    samples = devices[_SAMPLE_DEVICE]
    attributes = _attributes(settings) | _attributes(samples)
    return Description(_id(settings), _id(samples), _count_antennas(name, samples), frozenset(attributes))


def _parse(xml: bytes) -> Element:
    """Build the tree. iiod's inline DTD is allowed, but no entity, since entities can expand without bound."""
    builder = TreeBuilder()
    if xml.count(b"<") > _MAX_TAGS:
        raise LinkError("its list of devices has too many parts")
    declarations = 0

    def count_declaration(*_: object) -> None:
        nonlocal declarations
        declarations += 1
        if declarations > _MAX_DECLARATIONS:
            raise LinkError("its list of devices has too many parts")

    def refuse_entity(*_: object) -> None:
        raise LinkError("its list of devices declares an XML entity")

    parser = expat.ParserCreate("utf-8")
    parser.specified_attributes = True  # the DTD's defaults are not copied into each element
    parser.AttlistDeclHandler = count_declaration
    parser.EntityDeclHandler = refuse_entity
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    try:
        parser.Parse(xml.rstrip(b"\0"), True)
    except expat.ExpatError as error:
        raise LinkError(f"its list of devices is not XML ({error})") from None
    return builder.close()


def _id(device: Element) -> str:
    word = device.get("id", "")
    if not _WORD.fullmatch(word):
        raise LinkError(f"it gives a device the id {word[:40]!r}")
    return word


def _attributes(device: Element) -> set[str]:
    """Name each attribute of a device's channels, and each of its own, as a command does."""
    word = _id(device)
    names = {f"{word} {each.get('name')}" for each in device.findall("attribute")}
    names |= {f"{word} DEBUG {each.get('name')}" for each in device.findall("debug-attribute")}
    for channel in device.findall("channel"):
        place = f"{word} {channel.get('type', '')[:8].upper()} {channel.get('id', '')[:64]}"
        names |= {f"{place} {each.get('name')}" for each in channel.findall("attribute")}
    return names


def _count_antennas(name: str, samples: Element) -> int:
    """Count the pairs of I and Q. Raise InputError unless they lie as in the maker's own FPGA design."""
    found = set()
    for channel in samples.findall("channel"):
        for element in channel.findall("scan-element"):
            found.add((channel.get("id"), channel.get("type"), element.get("index"), element.get("format")))
    for antennas in range(1, MAX_ANTENNAS + 1):
        if found == {(f"voltage{index}", "input", str(index), _FORMAT) for index in range(2 * antennas)}:
            return antennas
    raise InputError(
        f"{name} does not give its samples as 2 or 4 channels of {_FORMAT}, so their meaning is not known. "
        "Load the maker's own firmware."
    )
