"""The `framescale` command."""
