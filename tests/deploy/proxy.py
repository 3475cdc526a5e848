"""Real Envoy, with a shipped configuration but for its addresses, and real curl to call it."""

import contextlib
import json
import shutil
import subprocess
import urllib.request

from tests.deploy.processes import ROOT, Background, free_port, offline_environment, program
from tests.deploy.shipped import container, settings
from tests.server.running import PATIENCE, Server

NAMES = ("framescale-0", "framescale-1")
POD = container("Deployment", "framescale-envoy")


class Envoy:
    """`hosts` gives the loopback ports that stand for each name in the configuration."""

    def __init__(self, path, hosts, folder, stack):
        grpc_port, json_port, self.admin_port = free_port(), free_port(), free_port()
        self.address, self.url = f"127.0.0.1:{grpc_port}", f"http://127.0.0.1:{json_port}"
        shipped = {f"{host}, port_value: 50051": ports for host, ports in hosts.items()} | {
            "0.0.0.0, port_value: 50051": [grpc_port],
            "0.0.0.0, port_value: 8080": [json_port],
            "127.0.0.1, port_value: 9901": [self.admin_port],
        }
        config = (ROOT / path).read_text()
        for address, ports in shipped.items():
            (line,) = (line for line in config.splitlines(keepends=True) if address in line)
            lines = (line.replace(address, f"127.0.0.1, port_value: {port}") for port in ports)
            config = config.replace(line, "".join(lines))
        assert config.count("socket_address") == config.count("address: 127.0.0.1,")
        (folder / "envoy.yaml").write_text(config)
        shutil.copytree(ROOT / "deploy/proxy", folder / "proxy")
        for file in (folder / "envoy.yaml", folder / "proxy/requests.lua"):
            file.write_text(file.read_text().replace("/etc/framescale-json", str(folder / "proxy")))
        arguments = [word.replace("/etc/envoy", str(folder)) for word in POD["args"]]
        self._process = Background([program("envoy"), *arguments], folder / "envoy.log")
        stack.callback(self._process.kill)
        self.wait_for_health(sum(map(len, hosts.values())))
        assert {host for host, _ in self._process.listening()} == {"127.0.0.1"}

    def stat(self, name):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with contextlib.suppress(OSError), direct.open(f"http://127.0.0.1:{self.admin_port}/stats") as page:
            return dict(line.split(": ", 1) for line in page.read().decode().splitlines()).get(name)
        return None

    def wait_for_health(self, count):
        stats = [f"cluster.{cluster}.membership_healthy" for cluster in ("affine", "least-busy")]
        self._process.wait_until(
            lambda: self.stat("server.state") == "0" and all(self.stat(name) == str(count) for name in stats),
            f"{count} healthy servers",
        )

    def curl(self, path, *options, body=None):
        """The HTTP status and the JSON of the answer. `body` is JSON, as a value or as text."""
        if body is not None:
            options = (*options, "--header", "Content-Type: application/json", "--data-binary", "@-")
        done = subprocess.run(
            ["curl", "-q", "-sS", "--write-out", "\n%{http_code} %{content_type}", *options, self.url + path],
            input=body if isinstance(body, str) else json.dumps(body),
            env=offline_environment(),
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        text, _, last = done.stdout.rpartition("\n")
        assert last[4:] == "application/json", done.stdout + done.stderr
        return int(last[:3]), json.loads(text)


class Replicas(Envoy):
    """Compose's two, behind their Envoy. `variables` are added to theirs."""

    def __init__(self, folder, stack, **variables):
        self._folder, self._stack, self._variables = folder, stack, variables
        self._ports = {name: free_port() for name in NAMES}
        self.servers = {}
        for name in NAMES:
            self.start(name)
        hosts = {f"{name}.framescale-replicas": [port] for name, port in self._ports.items()}
        super().__init__("deploy/envoy.yaml", hosts, folder, stack)

    def start(self, name):
        self.servers[name] = server = Server(
            self._folder / name,
            environment=settings(name) | self._variables,
            listen=f"127.0.0.1:{self._ports[name]}",
            workers=1,
            drain_delay_seconds=4,
        )
        self._stack.callback(server.kill)
