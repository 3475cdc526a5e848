"""The gRPC service, and the embedded run that shares its pipeline. Importing this package loads nothing."""
