"""``make paper``: getting the pinned files, preparing them, and judging the answers."""

import hashlib
import http.server
import re
import socket
import threading
from collections import Counter

import numpy as np
import pytest

from benchmarks import paper
from benchmarks.public import prepare, sources, tables
from benchmarks.tasks import Task, write_file, write_spec
from benchmarks.trained.models import write_keras
from fairtwin import InputError
from fairtwin._readers.models.load import read_model

FILES = {"models/a.h5": b"weights", "raw/b.data": b"rows"}
PINS = [
    sources.Source(file, f"owner/name/commit/{file}", hashlib.sha256(content).hexdigest())
    for file, content in FILES.items()
]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        file = self.path.removeprefix("/owner/name/commit/")
        self.server.asked.append(file)
        if (content := self.server.files.get(file)) is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(FILES[file])))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Stands in for GitHub in every test, so that none can reach the real one."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.asked = dict(FILES), []
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(sources, "GITHUB", f"http://127.0.0.1:{running.server_port}")
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def stored(cache):
    return {x.relative_to(cache).as_posix(): x.read_bytes() for x in cache.glob("*/*")}


def test_a_file_is_downloaded_only_if_it_is_absent_or_damaged(server, tmp_path):
    for _ in range(2):
        sources.fetch(PINS, tmp_path, sources.GITHUB)
    assert server.asked == list(FILES)
    (tmp_path / "raw/b.data").write_bytes(b"damaged")
    sources.fetch(PINS, tmp_path, sources.GITHUB)
    assert (server.asked[2:], stored(tmp_path)) == (["raw/b.data"], FILES)


@pytest.mark.parametrize(
    ("served", "words"),
    [(None, "failed .Not Found"), (b"ro", "failed .IncompleteRead"), (b"cows", "SHA-256 is not")],
)
def test_a_bad_download_is_named_and_not_kept(server, tmp_path, monkeypatch, served, words):
    server.files["raw/b.data"] = served
    monkeypatch.setattr(sources, "pinned", lambda: PINS)
    with pytest.raises(SystemExit, match=f"commit/raw/b.data: .*{words}.*SOURCES=FOLDER"):
        paper.main([f"--cache={tmp_path}"])
    assert stored(tmp_path / "public") == {"models/a.h5": b"weights"}


def test_a_server_that_does_not_listen(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"a\.h5: the download failed"):
            sources.fetch(PINS, tmp_path, f"http://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_folder_of_sources_is_checked_too_and_nothing_is_downloaded(server, tmp_path):
    cache, folder = tmp_path / "cache", tmp_path / "my sources"
    write_file(folder / "models/a.h5", b"weights")
    with pytest.raises(InputError, match=r"b\.data: cannot read.*Get it from .*commit/raw/b\.data"):
        sources.fetch(PINS, cache, folder)
    write_file(folder / "raw/b.data", b"cows")
    with pytest.raises(InputError, match=r"b\.data: its SHA-256 is not"):
        sources.fetch(PINS, cache, folder)
    write_file(folder / "raw/b.data", b"rows")
    sources.fetch(PINS, cache, folder)
    assert (stored(cache), server.asked) == (FILES, [])
    with pytest.raises(InputError, match="cannot read"):
        sources.fetch(PINS, cache, tmp_path / "mistyped")


def test_every_question_has_a_pinned_network_and_the_papers_have_their_figures():
    tasks, files = prepare.questions(), {source.file for source in sources.pinned()}
    assert {task["model"].replace("-blind", "") for task in tasks} == {
        file for file in files if file.startswith("models/")
    }
    published = Counter(task["group"] for task in tasks if "paper" in task)
    assert published == {"rq1": 25, "rq2": 17, "rq3": 4, "rq4": 5}


def test_raw_rows_are_encoded_for_the_networks(tmp_path):
    person = "{}, {}, 1, 11th, 7, Divorced, Sales, Wife, Other, Female, {}, 10, 40, Peru, {}\n"
    first = person.format(25, "?", 0, "<=50K.") + person.format(26, "Private", 5000, ">50K.")
    (tmp_path / "adult.test").write_text(f"|a comment\n{first}\n")
    (tmp_path / "adult.data").write_text(person.format(66, "Private", 99999, "<=50K"))
    (tmp_path / "bank-additional.csv").write_text(
        '"age";"month";"day_of_week";"emp.var.rate";"y"\n'
        '24;"may";"mon";-1.8;"yes"\n30;"unknown";"mon";1.1;"no"\n25;"jun";"fri";1.4;"no"\n'
    )
    (tmp_path / "german.data").write_text(
        "A14 9 A33 A40 500 A63 A71 2 A92 A101 1 A123 25 A141 A151 1 A172 1 A191 A202 2\n"
    )

    def read(table, *names):
        return [tuple(str(row[name]) for name in names) for row in table(tmp_path)]

    assert read(tables.adult, "age", "capital-gain", "label") == [
        ("26", "1", "1"),
        ("66", "19", "0"),
    ]
    assert read(tables.adult_binned, "age", "workclass", "capital-gain") == [
        ("1", "Private", "1"), ("2", "Private", "2"), ("4", "Private", "3"),
    ]  # fmt: skip
    assert read(tables.bank, "age", "month", "emp.var.rate", "label") == [
        ("under 25", "1", "-2", "1"), ("25 or over", "0", "1", "0"),
    ]  # fmt: skip
    assert read(tables.german, "status", "savings", "sex", "age", "label") == [
        ("None", "500+", "Female", "under 26", "0")
    ]


@pytest.fixture
def folder(tmp_path):
    """The network's logit is 2 * sex + x - 3. Its blind copy has no sex."""
    hidden = np.array([[2.0, 0], [0, 1]]), np.zeros(2)
    write_keras(tmp_path / "M.h5", [hidden, (np.ones((2, 1)), np.array([-3.0]))])
    write_file(tmp_path / "M-blind.h5", prepare.blinded(tmp_path / "M.h5", 0))
    ends = {"sex": 1, "x": 4}
    features = [{"name": name, "type": "integer", "min": 0, "max": x} for name, x in ends.items()]
    write_spec(tmp_path / "s.toml", ["sex"], features)
    (tmp_path / "rows.csv").write_text("sex,x\n0,0\n0,2\n")
    return tmp_path


def question(folder, group, model, expected, **fields):
    published = {"witness": group == "rq1", "proved": False, "seconds": 1234.5, "fq": 77}
    common = {"spec": "s.toml", "protected": ["sex"], "paper": published}
    names = {"id": f"{group}/{model}", "group": group, "model": f"{model}.h5"}
    return Task(folder, names | common | {"expected": expected} | fields)


def test_a_blind_copy_loses_one_inputs_weights(folder):
    assert read_model(folder / "M-blind.h5").network.layers[0].weights.tolist() == [[0, 0], [0, 1]]


def test_the_tables_set_each_engine_beside_the_paper(folder, capsys):
    audit = {"data": "rows.csv", "discriminated": 1, "bias_percent": 25}
    tasks = [
        question(folder, "rq1", "M", "unfair", audit=audit),
        question(folder, "rq4", "M-blind", "fair"),
    ]
    assert paper.reproduce(tasks, 30) == []
    text = " ".join(capsys.readouterr().out.split())
    assert re.search(
        r"RQ1: .* M paper unfair 1,234\.50 77 concolic unfair \S+ 4 \d+ \d+ \d+ default unfair \S+ "
        r"25\.00 .* RQ4: .* M-blind paper unknown .* concolic fair .* default fair ",
        text,
    )
    assert text.endswith("Answered, of 2: paper 1, concolic 2, default 2.")


def test_a_wrong_verdict_or_count_fails_the_command(folder, monkeypatch):
    audit = {"data": "rows.csv", "discriminated": 1, "bias_percent": 25}
    monkeypatch.setattr(prepare, "prepare", lambda *_: folder)
    task = question(folder, "rq1", "M-blind", "unfair", audit=audit)
    monkeypatch.setattr(paper, "read_tasks", lambda _: [task])
    with pytest.raises(SystemExit) as stopped:
        paper.main([])
    assert str(stopped.value).splitlines()[1:] == [
        "  rq1/M-blind: concolic says fair, and not unfair",
        "  rq1/M-blind: default says fair, and not unfair",
        "  rq1/M-blind: the audit does not give the known count",
    ]
