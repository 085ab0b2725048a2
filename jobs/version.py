"""The release that this copy of the code is. A test holds metadata.txt to it."""

VERSION = "0.5.0"
