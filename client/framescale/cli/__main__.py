from framescale.cli.main import run

run()
