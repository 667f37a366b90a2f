from streamscan.cli import main

main()
