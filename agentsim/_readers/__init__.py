"""Users' files to graphs, tables and matrices."""

from agentsim._readers.columns import read_values
from agentsim._readers.data_file import DataFormat, DataOptions
from agentsim._readers.dataset import Dataset, read_dataset
from agentsim._readers.graph import GraphFormat, read_graph
from agentsim._readers.in_memory import from_arrays
from agentsim._readers.link_values import read_link_values
from agentsim._readers.reading import Reading, check_limit
from agentsim._readers.toml import read_toml

__all__ = [
    "DataFormat",
    "DataOptions",
    "Dataset",
    "GraphFormat",
    "Reading",
    "check_limit",
    "from_arrays",
    "read_dataset",
    "read_graph",
    "read_link_values",
    "read_toml",
    "read_values",
]
