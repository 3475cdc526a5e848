"""A real Chromium on a folder that is served on loopback."""

import json
import os
import queue
import re
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
SITE = Path(__file__).parents[2] / "examples/site"
HLS_JS = SITE / "node_modules/hls.js/dist/hls.min.js"

_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    "disable-sync no-proxy-server autoplay-policy=no-user-gesture-required mute-audio"
)
_PAGE = """<!doctype html><body><script src="/hls.js"></script><script type="module">
const report = value => fetch("/", {method: "POST", body: JSON.stringify(value)});
const pause = seconds => new Promise(done => setTimeout(done, 1000 * seconds));
const until = async (what, holds, seconds = 60) => {
  for (const end = Date.now() + 1000 * seconds; !await holds(); await pause(0.02))
    if (Date.now() > end) throw new Error(`waited in vain for ${what}`);
};
const open = (url, config) => {
  const video = document.body.appendChild(document.createElement("video"));
  video.failure = null;
  video.addEventListener("error", () => video.failure = video.error.message);
  if (url.endsWith(".m3u8")) {
    video.hls = new Hls(config);
    video.hls.on(Hls.Events.ERROR, (_, error) => { if (error.fatal) video.failure = error.details; });
    video.hls.loadSource(url);
    video.hls.attachMedia(video);
  } else video.src = url;
  return video;
};
const watch = (video, what, holds, seconds) =>
  until(what, () => { if (video.failure) throw new Error(video.failure); return holds(); }, seconds);
const showFrameAt = async (video, time) => {
  let shown = false;
  const look = (_, frame) =>
    Math.abs(frame.mediaTime - time) < 0.15 ? shown = true : video.requestVideoFrameCallback(look);
  video.requestVideoFrameCallback(look);
  video.currentTime = time;
  await watch(video, `the frame at ${time}`, () => shown && !video.seeking);
};
const colorOf = (picture, x, y) => {
  const context = new OffscreenCanvas(1, 1).getContext("2d");
  context.drawImage(picture, -x, -y);
  return [...context.getImageData(0, 0, 1, 1).data.slice(0, 3)];
};
try { SCRIPT } catch (error) { report({failure: String(error)}); }
</script>"""


@contextmanager
def chromium(folder, script, patience=120):
    """Runs `script` in a page at the top of `folder`. Yields a function that gives what it next reports."""
    reports = queue.Queue()

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            path = HLS_JS if self.path == "/hls.js" else Path(self.translate_path(self.path))
            if self.path == "/":
                self._answer(200, _PAGE.replace("SCRIPT", script).encode(), "text/html")
            elif not path.is_file():
                self._answer(404, b"", "text/plain")
            elif asked := re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", "")):
                data, start = path.read_bytes(), int(asked[1])
                span = f"bytes {start}-{len(data) - 1}/{len(data)}"
                self._answer(206, data[start:], self.guess_type(path), span)
            else:
                self._answer(200, path.read_bytes(), self.guess_type(path))

        def do_POST(self):
            reports.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self._answer(200, b"", "text/plain")

        def _answer(self, status, data, kind, span=None):
            self.send_response(status)
            headers = {"Content-Type": kind, "Content-Length": len(data), "Cache-Control": "no-store"}
            for name, value in (headers | ({"Content-Range": span} if span else {})).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(data)

        def log_message(self, *_):
            pass

    def next_report():
        found = reports.get(timeout=patience)
        assert "failure" not in found, found["failure"]
        return found

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        server.handle_error = lambda *_: None  # A player hangs up when it has enough.
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            CHROMIUM,
            *(f"--{flag}" for flag in (_FLAGS + " no-sandbox" * (os.geteuid() == 0)).split()),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={profile}",
            f"http://127.0.0.1:{server.server_port}/",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as browser:
            try:
                yield next_report
            finally:
                browser.terminate()
                server.shutdown()


_PLAY_EACH = """
for (const url of URLS) {
  const video = open(url);
  try {
    await watch(video, "its start", () => video.readyState >= 1);
    video.playbackRate = video.duration > 60 ? 16 : 4;
    video.play().catch(() => {});  // A single frame ends before that resolves.
    await watch(video, "its end", () => video.ended, 30 + video.duration);
  } catch (error) { video.failure = String(error); }
  await report({
    error: video.failure, end: video.currentTime, width: video.videoWidth,
    video: video.webkitVideoDecodedByteCount > 0, audio: video.webkitAudioDecodedByteCount > 0,
  });
  video.hls?.destroy();
  video.remove();
}"""


def play_each(folder, names):
    with chromium(folder, _PLAY_EACH.replace("URLS", json.dumps(list(names))), patience=500) as next_report:
        return {name: next_report() for name in names}
