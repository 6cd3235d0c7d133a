"""The package, installed as users install it, and run away from the checkout."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import platformdirs
import pytest

ROOT = Path(__file__).resolve().parents[1]
BIN = "Scripts" if os.name == "nt" else "bin"


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "--quiet", *map(str, arguments)], check=True)


def git_url(repository):
    """A repository of the files as they are now. The checkout's own may be shallow, or behind."""
    subprocess.run(["git", "init", "--quiet", "--bare", repository], check=True)
    git = ["git", f"--git-dir={repository}", f"--work-tree={ROOT}"]
    for setting in ("user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false"):
        git += ["-c", setting]
    for arguments in (["add", "--all"], ["commit", "--quiet", "--message=Snapshot"]):
        subprocess.run([*git, *arguments], cwd=ROOT, check=True)
    return f"git+{repository.as_uri()}"


@pytest.mark.timeout(280)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_beside_a_users_own_files(source, tmp_path, monkeypatch):
    if source == "wheel":
        uv("build", ROOT, "--out-dir", tmp_path)
        package = next(tmp_path.glob("*.whl"))
    else:
        package = git_url(tmp_path / "physiobench.git")
    environment, folder = tmp_path / "entorno año 1", tmp_path / "données du labo"
    uv("venv", environment, "--python", sys.executable)
    uv("pip", "install", "--python", environment, package)
    folder.mkdir()
    for name in ("config.py", "main.py"):
        (folder / name).write_text("raise SystemExit('the user\\'s own file was imported')")
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.chdir(folder)
    command = environment / BIN / "physiobench"

    arguments = "run", "--fast", "--seconds=2", "--profile=demo", "--record=é 1.physio", "--json"
    ran = subprocess.run([command, *arguments], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["encoding"]["error_db"] <= -80

    log = platformdirs.user_log_path("physiobench") / "physiobench.log"
    before = len(log.read_text(encoding="utf-8"))
    with subprocess.Popen([command], stderr=subprocess.PIPE, text=True) as window:
        try:
            while "The window is open" not in log.read_text(encoding="utf-8")[before:]:
                assert window.poll() is None, window.stderr.read()
                time.sleep(0.1)
        finally:
            window.terminate()
        assert "error" not in window.stderr.read().lower()
