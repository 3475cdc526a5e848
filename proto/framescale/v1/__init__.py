"""The `framescale.v1` API: its .proto files and the modules generated from them."""
