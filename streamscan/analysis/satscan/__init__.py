"""SaTScan's parameter files: run one as it is, or turn it into a monitor."""
