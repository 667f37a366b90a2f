"""One module for each statistic of the catalog. Each defines `MODEL`, a subclass of `model.Model`."""
