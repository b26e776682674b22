from spring_operator.cli.main import main

if __name__ == "__main__":
    main()
