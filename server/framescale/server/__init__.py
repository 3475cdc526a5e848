"""The gRPC service, and the parts of it that `LocalClient` shares. Importing this package loads nothing."""
