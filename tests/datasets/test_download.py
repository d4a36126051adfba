import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from rca_datasets import load_dataset, robustspot
from rca_experiments.studies.rq4 import find_incidents
from rca_shapley import RcaError, RcaWarning


class Repository(BaseHTTPRequestHandler):
    def do_GET(self):
        _, folder, name = unquote(self.path).split("/")
        self.server.asked.append(name)
        if (folder == "config") != name.endswith(".yaml") or self.server.faults.get(name) == "gone":
            return self.send_error(404)
        body = (self.server.folder / name).read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        faulty = {"cut": body[:20], "altered": body[::-1]}
        return self.wfile.write(faulty.get(self.server.faults.get(name), body))

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(incidents, monkeypatch):
    """Every download in this file goes to this server on loopback."""
    with HTTPServer(("127.0.0.1", 0), Repository) as server:
        server.folder, server.asked, server.faults = incidents, [], {}
        monkeypatch.setenv("RCA_SHAPLEY_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(robustspot, "_RETRIES", 0)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_is_verified_and_cached(as_published, server, capsys):
    assert robustspot.cached_incidents() is None
    folder = robustspot.download_incidents()
    assert load_dataset(folder).published
    assert robustspot.cached_incidents() == folder
    shown = capsys.readouterr()
    assert "4/4" in shown.err
    assert not shown.out
    robustspot.download_incidents()
    assert len(server.asked) == 4


@pytest.mark.parametrize("fault", ["cut", "altered", "gone"])
def test_a_failed_download_goes_on_where_it_ended(as_published, server, fault):
    server.faults["b.csv"] = fault
    with pytest.raises(RcaError, match=r"Cannot download b\.csv"):
        robustspot.download_incidents()
    assert robustspot.cached_incidents() is None
    assert [path.name for path in robustspot.cache_folder().iterdir()] == ["a 1+2.csv"]
    server.faults.clear()
    server.asked.clear()
    assert load_dataset(robustspot.download_incidents()).published
    assert server.asked == ["b.csv", "c.csv", "anomaly.yaml"]


def test_a_damaged_cache_is_mended(as_published, server):
    (robustspot.download_incidents() / "c.csv").write_text("min")
    server.asked.clear()
    assert load_dataset(robustspot.download_incidents()).published
    assert server.asked == ["c.csv"]


def test_rq4_uses_a_finished_download_and_no_other(as_published, server):
    def find(download):
        return find_incidents(None, download=download, cases=None, split=None, seed=0)[0]

    assert find(download=False).name == "stalling"
    assert not server.asked
    server.faults["c.csv"] = "cut"
    with pytest.raises(RcaError):
        find(download=True)
    with pytest.warns(RcaWarning, match="did not finish"):
        assert find(download=False).name == "stalling"
    server.faults.clear()
    assert find(download=True).published
    assert find(download=False).published


def test_the_real_files_match_the_shipped_checksums(data_folder, server):
    server.folder = data_folder / "robustspot"
    assert len(load_dataset(robustspot.download_incidents())) == 135
