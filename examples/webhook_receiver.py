"""The same as `python -m streamscan.demo.receiver`."""

from streamscan.demo.receiver import main

main()
