"""The command against the local IBM server."""

from qiskit_crid.cli import main


def test_the_cap_has_its_own_exit_code(cloud, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "backends.toml").write_text("[ibm]\nmax_qpu_seconds = 12\n")
    (tmp_path / "triangle.csv").write_text("from,to\na,b\nb,c\nc,a\n")
    assert (
        main(["solve", "triangle.csv", "--backend", "ibm", "--budget", "60", "--shots", "16"]) == 4
    )
    assert "Stopped at the cap" in capsys.readouterr().out
