"""The processes that decode strangers' videos, so that a crash, hang or blow-up there costs one job."""
