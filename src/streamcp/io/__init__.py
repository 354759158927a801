"""Files and streams in, batches of observations out."""

from streamcp.io.batches import Batch, Rows
from streamcp.io.options import Notify, ReadOptions
from streamcp.io.reader import Bookmark, Reader
from streamcp.io.sources import Source

__all__ = ["Batch", "Bookmark", "Notify", "ReadOptions", "Reader", "Rows", "Source"]
