"""The same as `python -m streamscan.demo.sample`."""

from streamscan.demo.sample import main

main()
