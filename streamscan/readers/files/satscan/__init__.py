"""SaTScan's parameter files and data files, and FleXScan's."""
