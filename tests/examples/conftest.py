from tests.client.conftest import server, video  # noqa: F401
