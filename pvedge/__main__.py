from pvedge.edge.cli.main import main

main()
