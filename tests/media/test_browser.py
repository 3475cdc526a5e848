"""The default results play and seek in a real browser."""

import base64
import json
import os
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from framescale import media
from tests.media.jobs import NOISE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
# Red, then blue, in a depth and with audio that no browser takes.
SOURCE = f"-f lavfi -i color=red:s=320x180:d=1[a];color=blue:s=320x180:d=1[b];[a][b]concat {NOISE}"
PAGE = """<!doctype html><script type="module">
const once = (target, name) => new Promise((done, fail) => {
  target.addEventListener(name, done, {once: true});
  target.addEventListener("error", () => fail(target.error.message));
});
const report = {};
for (const [name, data] of Object.entries(VIDEOS)) try {
  const video = document.body.appendChild(document.createElement("video"));
  video.muted = true;
  video.src = URL.createObjectURL(new Blob([Uint8Array.from(atob(data), c => c.charCodeAt(0))]));
  await once(video, "canplay");
  const colours = [], context = document.createElement("canvas").getContext("2d");
  for (const time of [1.5, 0.5]) {
    const shown = new Promise(done => {
      const look = (_, frame) =>
        Math.abs(frame.mediaTime - time) < 0.1 ? done() : video.requestVideoFrameCallback(look);
      video.requestVideoFrameCallback(look);
    });
    video.currentTime = time;
    await Promise.all([once(video, "seeked"), shown]);
    context.drawImage(video, 0, 0);
    colours.push(...context.getImageData(20, 20, 1, 1).data.slice(0, 3));
  }
  await video.play();
  await once(video, "ended");
  const size = [video.videoWidth, video.videoHeight];
  report[name] = {size, colours, duration: video.duration, audio: video.webkitAudioDecodedByteCount > 0};
} catch (error) { report[name] = String(error); }
fetch("/", {method: "POST", body: JSON.stringify(report)});
</script><body>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_default_mp4_and_webm_play_and_seek_in_chromium(make, tmp_path):
    source = make("deep.mov", SOURCE, "-c:v prores_ks -c:a pcm_s24le")
    videos = {}
    for format in ("mp4", "webm"):
        events = media.run(media.JobSpec(outputs=(media.OutputSpec(size="90p", format=format),)), source)
        data = b"".join(event.data for event in events if isinstance(event, media.Chunk))
        videos[format] = base64.b64encode(data).decode()
    report = in_chromium(PAGE.replace("VIDEOS", json.dumps(videos)), tmp_path)
    for format in videos:
        assert report[format] == {
            "size": [160, 90],
            "colours": pytest.approx([0, 0, 255, 255, 0, 0], abs=30),
            "duration": pytest.approx(2, abs=0.05),
            "audio": True,
        }


def in_chromium(page, folder):
    """What the page posts back."""
    posted, done = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(page.encode())

        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            done.set()

    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server" + " no-sandbox" * (os.geteuid() == 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            CHROMIUM,
            *(f"--{flag}" for flag in flags.split()),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={folder / 'profile'}",
            f"http://127.0.0.1:{server.server_port}/",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as browser:
            try:
                assert done.wait(120), "the page never reported"
            finally:
                browser.terminate()
                server.shutdown()
    return posted[0]
