"""No command loses a file, or another command's work."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from oracle import close, make_panel

import ssfactor as ssf
from ssfactor.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and limits on files")
Y, Z = make_panel(T=60, p=4)


@pytest.fixture(scope="module")
def results():
    return ssf.FactorModel(Y[:58], k_factors=1).fit()


@pytest.fixture(autouse=True)
def files(run, results):
    results.save("m.ssf")
    results.save("model.png")
    for folder in ("vintages", "quarters"):
        Path(folder).mkdir()
        Y.to_csv(f"{folder}/a.csv")
    Y.to_csv("y.csv")
    Z.to_csv("z.csv")
    os.symlink("y.csv", "soft.csv")
    os.link("y.csv", "hard.csv")
    os.link("vintages/a.csv", "vintage.csv")
    os.symlink("m.ssf", "latest.ssf")


def contents():
    return {
        path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".lock"
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast y.csv -o m.ssf", "is a saved model"),
        ("forecast y.csv -o latest.ssf", "is a saved model"),
        ("forecast y.csv --plot model.png", "is a saved model"),
        ("compare y.csv -o model.png", "is a saved model"),
        ("nowcast y.csv --quarterly z.csv -o m.ssf", "is a saved model"),
        ("forecast m.ssf -o m.ssf", "already in use"),
        ("forecast y.csv -o vintages/../y.csv", "already in use"),
        ("forecast y.csv -o soft.csv", "already in use"),
        ("forecast y.csv -o hard.csv", "already in use"),
        ("forecast y.csv -o f.png --plot vintages/../f.png", "already in use"),
        ("fit y.csv --exog z.csv -o z.csv", "already in use"),
        ("update m.ssf soft.csv -o y.csv", "already in use"),
        ("nowcast y.csv --quarterly z.csv --earlier vintage.csv -o vintages/a.csv", "already in use"),
        ("nowcast vintages --quarterly quarters -o quarters/a.csv", "already in use"),
        ("nowcast vintages --quarterly quarters -o vintage.csv", "already in use"),
        ("nowcast vintages --quarterly quarters -o vintages/new.csv", "would pass for a vintage"),
        ("forecast y.csv -o no/out.csv", "folder that does not exist"),
        ("forecast y.csv -o out.xls", "cannot be written"),
        ("forecast y.csv --plot f.xyz", "no known image format"),
    ],
)
def test_an_output_is_refused_before_any_work(run, line, message):
    before = contents()
    # Reading would fail on this option.
    status, out, err = run(f"{line} --encoding unheard-of")
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        *(f"forecast m.ssf -o old.{suffix}" for suffix in ("csv", "xlsx", "parquet")),
        "forecast m.ssf --plot old.png",
        "update m.ssf y.csv -o old.ssf",
    ],
)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning")
def test_a_failed_write_leaves_the_old_file(run, line):
    import resource

    old = Path(line.split()[-1])
    assert run(line)[0] == 0
    old.write_text("yesterday")
    before = contents()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        status, _, err = run(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and "too large" in err
    assert contents() == before


def test_an_output_goes_through_a_link_and_keeps_its_rights(run):
    Path("real.csv").touch(0o600)
    os.symlink("real.csv", "link.csv")
    assert run("forecast m.ssf -o link.csv")[0] == 0
    assert Path("real.csv").read_text() == run("forecast m.ssf")[1]
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_a_pipe_and_an_open_file_are_written_into(run):
    wanted = run("forecast m.ssf")[1]
    os.mkfifo("pipe")
    assert "is a pipe" in run("fit y.csv -o pipe")[2]
    with ThreadPoolExecutor() as pool:
        received = pool.submit(Path("pipe").read_text)
        assert run("forecast m.ssf -o pipe")[0] == 0
    assert received.result() == wanted
    with open("log", "a+") as log:
        print("earlier", file=log, flush=True)
        assert run(f"forecast m.ssf -o /dev/fd/{log.fileno()}")[0] == 0
        log.seek(0)
        assert log.read() == "earlier\n" + wanted


def test_a_suffix_may_ask_for_compression(run):
    assert run("forecast m.ssf -o out.csv.gz")[0] == 0
    assert len(pd.read_csv("out.csv.gz", compression="gzip")) == 48


@pytest.mark.parametrize("other", ["m.ssf", "latest.ssf", "vintages/../m.ssf -o m.ssf"])
def test_two_updates_at_once_both_count(monkeypatch, other):
    Y.iloc[58:, :2].to_csv("a.csv")
    Y.iloc[58:, 2:].to_csv("b.csv")
    save = ssf.FactorResults.save
    meeting = threading.Barrier(2)

    def save_once_both_have_read(*arguments):
        with suppress(threading.BrokenBarrierError):  # the other is waiting for its turn
            meeting.wait(0.5)
        save(*arguments)

    monkeypatch.setattr(ssf.FactorResults, "save", save_once_both_have_read)
    with ThreadPoolExecutor() as pool:
        statuses = pool.map(main, [["update", "m.ssf", "a.csv"], f"update {other} b.csv".split()])
    assert list(statuses) == [0, 0]
    close(ssf.load("m.ssf").endog, Y)
