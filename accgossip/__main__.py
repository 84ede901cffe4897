from accgossip.cli import main

main()
