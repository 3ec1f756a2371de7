"""Phones append a video or an HDR gain map to a JPEG, and point to it from the XMP."""

import re

_NAME = rb"(?:hdrgm:\w+|\w*Camera:(?:MotionPhoto|MicroVideo)\w*|\w*Container:Directory)"
_POINTER = re.compile(
    rb"""(?<!\s)\s++%s=(["']).*?\1|<(%s)[\s>].*?</\2>""" % (_NAME, _NAME), re.DOTALL
)


def without_attachments(xmp: bytes | None) -> bytes | None:
    """The XMP for the main picture alone: a viewer must not look for what is no longer there."""
    return xmp and _POINTER.sub(b"", xmp)
