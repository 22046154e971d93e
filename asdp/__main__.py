from asdp.cli.main import main

main()
