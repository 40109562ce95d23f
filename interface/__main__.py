from symidm.cli.main import main

main()
