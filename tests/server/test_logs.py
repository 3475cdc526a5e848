import asyncio
import gc
import json

from aiohttp import ClientConnectionResetError

from framescale.server.logs import logging_to_stderr


def test_an_error_that_a_task_leaves_behind_is_logged_unless_a_store_hung_up(capfd):
    async def leave_behind():
        for error in (ClientConnectionResetError("hung up"), ValueError("a fault")):
            asyncio.get_running_loop().create_future().set_exception(error)
        gc.collect()

    with logging_to_stderr("json", "info"):
        asyncio.run(leave_behind())
    (line,) = capfd.readouterr().err.splitlines()
    assert "ValueError: a fault" in json.loads(line)["traceback"]
