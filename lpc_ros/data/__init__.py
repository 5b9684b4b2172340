"""Bags, tables and saved pools, turned into transitions."""

from lpc_ros.data.dataset import Dataset, DataWarning, describe_losses, load_dataset, read_dataset
from lpc_ros.data.live import LiveAligner
from lpc_ros.data.pool_file import save_pool

__all__ = [
    "DataWarning",
    "Dataset",
    "LiveAligner",
    "describe_losses",
    "load_dataset",
    "read_dataset",
    "save_pool",
]
