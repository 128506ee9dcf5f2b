from wattshed.cli import main

main()
