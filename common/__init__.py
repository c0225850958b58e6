"""The mathematics and the wire format, shared by server and client."""

VERSION = "1.3.0"
