from lloydsctl.cli.main import main

main()
