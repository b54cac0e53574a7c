"""The stored form of a twin: sections that are versioned, checked and read each by itself."""

from twin.checkpoint.codec import NewerFormat, decode, encode
from twin.checkpoint.sections import Link, Memories

__all__ = ["Link", "Memories", "NewerFormat", "decode", "encode"]
